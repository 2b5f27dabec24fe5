package locks

import (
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

	// The turn guards the rest.
	journal.Section
	// broken is the error that stopped a Protect like a crash. The crash is put off
	// until the section ends, since the caller is still inside.
	broken error
	group  *Group // that holds the mutex, or nil
	panics int    // that were under way when the section began
}

// begin follows every exclusive grant, in the goroutine that asked for it.
func (s *sectionState) begin() {
	s.panics = goroutine.Panics()
	s.outside.remove()
}

// outside is the goroutines whose last Wait on a Mutex failed. They may think that they
// hold it, and the section that they would touch is another goroutine's.
type outside struct {
	count atomic.Int32
	mu    sync.Mutex
	ids   map[goroutine.Key]goroutine.ID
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
func (o *outside) has() bool { return o.count.Load() != 0 && o.find(false) }

// remove is has, after which the caller is not.
func (o *outside) remove() bool { return o.count.Load() != 0 && o.find(true) }

func (o *outside) find(remove bool) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	key := goroutine.CurrentKey()
	id, known := o.ids[key]
	found := known && id == goroutine.CurrentID()
	if remove || !found {
		delete(o.ids, key)
		o.count.Store(int32(len(o.ids)))
	}
	return found
}
