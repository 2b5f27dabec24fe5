package locks

import (
	"sync"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// helper takes rights to drive other slots' requests. It implements state.Rights.
type helper struct {
	pool *Pool
	fd   ofd.File

	// The kernel does not keep two goroutines on one descriptor apart.
	mu    sync.Mutex
	taken map[ofd.Range]bool
}

func (h *helper) Alive(i mem.ID, index int) bool { return h.pool.alive(i, index) }

func (h *helper) Drive(i mem.ID, index int, f func()) {
	right := poolfile.Drive(i, index)
	if !h.claim(right) {
		return
	}
	defer h.forget(right)
	if sure(h.fd.TryLock(right)) {
		defer func() { must(h.fd.Unlock(right)) }()
		f()
	}
}

func (h *helper) claim(right ofd.Range) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.taken[right] {
		return false
	}
	if h.taken == nil {
		h.taken = map[ofd.Range]bool{}
	}
	h.taken[right] = true
	return true
}

func (h *helper) forget(right ofd.Range) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.taken, right)
}

// recover is state.Recover, for a caller that may drive slot i on that mutex.
func (h *helper) recover(i mem.ID, index int) bool {
	return h.pool.state.Recover(h.pool.mem, i, index, h)
}
