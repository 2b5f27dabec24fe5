package wait

import (
	"slices"
	"sync"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// The one that polls for several does so more often than it would alone: down to every
// sharedLook, or firstSharedLook on arrival. The others look only every relievedLook,
// in case the pool itself has vanished.
const (
	sharedLook      = time.Second
	firstSharedLook = 200 * time.Millisecond
	relievedLook    = 30 * time.Second
)

// SharedPoll is the far sleepers that one process has in one lobby. They die or are paused
// together, so the youngest, who will leave last, looks at the head for them all. Without
// it, the case idle-1000 of pmlock bench takes twice the CPU.
type SharedPoll struct {
	mu  sync.Mutex
	far []mem.ID
}

// join adds a far sleeper, unless it is there, and returns how long it may sleep in place of period.
func (p *SharedPoll) join(i mem.ID, period time.Duration) (longest time.Duration, isNew bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	least := sharedLook
	if !slices.Contains(p.far, i) {
		p.far, least, isNew = append(p.far, i), firstSharedLook, true
	}
	if p.far[len(p.far)-1] != i {
		return relievedLook, isNew
	}
	return min(period, max(period/time.Duration(len(p.far)), least)), isNew
}

// leave removes a far sleeper, if it is there, and returns the one that must now look, or 0.
func (p *SharedPoll) leave(i mem.ID) mem.ID {
	p.mu.Lock()
	defer p.mu.Unlock()
	at := slices.Index(p.far, i)
	if at < 0 {
		return 0
	}
	p.far = slices.Delete(p.far, at, at+1)
	if at == 0 || at < len(p.far) {
		return 0
	}
	return p.far[at-1]
}
