package locks

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/pmlock/pmlock/internal/goroutine"
	"github.com/pmlock/pmlock/locks/internal/journal"
)

// sectionState is what a Mutex remembers of the critical section that it is in.
type sectionState struct {
	update     ownership
	outside    outside
	protecting sync.Mutex // a line for goroutines of one section whose Protects collide

	// The local lock guards the rest.
	journal.Section
	// broken is the error that stopped a Protect like a crash. The crash is put off
	// until the section ends, since the caller is still inside.
	broken error
	group  *Group // that holds the mutex, or nil
	panics int    // that were under way when the section began
	// unconfirmed is set while a Group or UpdateParts has the grant and has yet to begin its
	// section. To the user's calls the mutex is not held then.
	unconfirmed bool
}

// begin follows every exclusive grant, in the goroutine that asked for it.
func (s *sectionState) begin() {
	if s.panics = 0; goroutine.MayPanic() {
		s.panics = goroutine.Panics()
	}
	s.outside.remove()
}

// outside is the goroutines whose last Wait on a Mutex failed. They may think that they
// hold it, and the section that they would touch is another goroutine's.
type outside struct {
	count atomic.Int32
	mu    sync.Mutex
	ids   map[goroutine.Key]goroutine.ID
}

func (mu *Mutex) refuseOutsider() error {
	if mu.me.life.Err() != nil {
		return mu.refusal(nil)
	}
	return mu.wrap(fmt.Errorf("%w by this goroutine, whose last Wait failed and released it; lock it again", ErrNotHeld))
}

func (o *outside) add() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.ids == nil {
		o.ids = map[goroutine.Key]goroutine.ID{}
	}
	o.ids[goroutine.CurrentKey()] = goroutine.CurrentID()
	o.count.Store(int32(len(o.ids)))
}

// has reports whether the caller is one of them.
func (o *outside) has() bool { return o.count.Load() != 0 && o.find() }

// remove takes the caller out.
func (o *outside) remove() {
	if o.count.Load() != 0 {
		o.delete()
	}
}

func (o *outside) find() bool {
	o.mu.Lock()
	id, known := o.ids[goroutine.CurrentKey()]
	o.mu.Unlock()
	if known && id != goroutine.CurrentID() { // that goroutine has ended
		o.delete()
		return false
	}
	return known
}

func (o *outside) delete() {
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.ids, goroutine.CurrentKey())
	o.count.Store(int32(len(o.ids)))
}
