package wait

import (
	"slices"
	"sync"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// Company is the far sleepers that one process has in one lobby. They die or are paused
// together, so the youngest, who will leave last, looks at the head for them all.
type Company struct {
	mu  sync.Mutex
	far []mem.ID
}

// enlist adds a far sleeper, if it is new, and returns how long it may sleep in place of nap.
func (c *Company) enlist(i mem.ID, isNew bool, nap time.Duration) time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	least := companyLook
	if isNew {
		c.far, least = append(c.far, i), firstLook
	}
	if c.far[len(c.far)-1] != i {
		return relievedLook
	}
	return min(nap, max(nap/time.Duration(len(c.far)), least))
}

// discharge removes a far sleeper, and returns the one that must now look, or 0.
func (c *Company) discharge(i mem.ID) mem.ID {
	c.mu.Lock()
	defer c.mu.Unlock()
	at := slices.Index(c.far, i)
	if c.far = slices.Delete(c.far, at, at+1); at == 0 || at < len(c.far) {
		return 0
	}
	return c.far[at-1]
}
