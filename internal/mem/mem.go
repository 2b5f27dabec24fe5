// Package mem is the seam between the algorithm and shared memory. Every load,
// store, CAS, swap, flush, fence and wait of the lock goes through a Mem.
//
// In the shipped build each method is the bare instruction. Under the build tag
// "sim" a Mem can hand its operations to the simulator instead, so the code
// that is checked is the code that ships.
package mem

import (
	"fmt"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
)

// Class says how much depends on a flush or fence. A Mem carries out those up
// to its own class and skips the rest.
type Class uint8

// The classes, from the most needed to the least.
const (
	Header Class = iota // the pool's identity: under every persistence setting
	Record              // slot names and holder records: HolderOnly and EveryStep
	Step                // the paper's variables: EveryStep alone
)

// Mem is one thread of control's view of a pool.
type Mem struct {
	sim     simulator // empty in the shipped build
	words   []uint64
	flusher Flusher
	class   Class
	waiter  Waiter
}

// New returns a view of a mapping whose waits give up at once.
func New(mapping []byte, method flush.Method, class Class) *Mem {
	words := unsafe.Slice((*uint64)(unsafe.Pointer(unsafe.SliceData(mapping))), len(mapping)/WordSize)
	return &Mem{words: words, flusher: NewFlusher(mapping, method, nil), class: class}
}

// Private returns a view of ordinary memory, for working on a copy.
func Private(words []uint64) *Mem { return &Mem{words: words} }

// WithWaiter returns a view of the same memory that waits through w.
func (m *Mem) WithWaiter(w Waiter) *Mem {
	view := *m
	view.waiter = w
	return &view
}

// Load reads a word.
func (m *Mem) Load(a Addr) uint64 {
	if simulated && m.sim.on() {
		return m.sim.do(Op{Kind: OpLoad, Addr: a})
	}
	return atomic.LoadUint64(&m.words[a])
}

// Store writes a word with a locked instruction: later loads cannot pass it.
func (m *Mem) Store(a Addr, v uint64) {
	if simulated && m.sim.on() {
		m.sim.do(Op{Kind: OpStore, Addr: a, New: v})
		return
	}
	atomic.StoreUint64(&m.words[a], v)
}

// StoreRelease writes a word after all earlier loads and stores. It is several
// times cheaper than Store, but later loads may pass it.
func (m *Mem) StoreRelease(a Addr, v uint64) {
	switch {
	case simulated && m.sim.on():
		m.sim.do(Op{Kind: OpStoreRelease, Addr: a, New: v})
	case runtime.GOARCH == "amd64":
		// Every x86 store is a release, and the compiler keeps stores in order.
		m.words[a] = v
	default:
		atomic.StoreUint64(&m.words[a], v)
	}
}

// Release32 is StoreRelease for a word of the process's own memory.
func Release32(word *atomic.Uint32, v uint32) {
	if runtime.GOARCH == "amd64" {
		*(*uint32)(unsafe.Pointer(word)) = v
	} else {
		word.Store(v)
	}
}

// CAS replaces old by v and reports whether it did. It is a locked instruction.
func (m *Mem) CAS(a Addr, old, v uint64) bool {
	if simulated && m.sim.on() {
		return m.sim.do(Op{Kind: OpCAS, Addr: a, Old: old, New: v}) != 0
	}
	return atomic.CompareAndSwapUint64(&m.words[a], old, v)
}

// Swap is the paper's fetch-and-store. It is a locked instruction.
func (m *Mem) Swap(a Addr, v uint64) uint64 {
	if simulated && m.sim.on() {
		return m.sim.do(Op{Kind: OpSwap, Addr: a, New: v})
	}
	return atomic.SwapUint64(&m.words[a], v)
}

// Flush starts to make a's line durable, whoever stored to it. The next Fence
// completes it. A failure is raised.
func (m *Mem) Flush(c Class, a Addr) {
	if c <= m.class {
		m.flush(a, 0, 1)
	}
}

// FlushEach is Flush for count lines that lie stride words apart.
func (m *Mem) FlushEach(c Class, first, stride Addr, count int) {
	if c <= m.class {
		m.flush(first, stride, count)
	}
}

// Fence completes earlier flushes.
func (m *Mem) Fence(c Class) {
	if c <= m.class {
		m.fence()
	}
}

func (m *Mem) flush(first, stride Addr, count int) {
	if simulated && m.sim.on() {
		for i := range Addr(count) {
			m.sim.do(Op{Kind: OpFlush, Addr: first + i*stride})
		}
		return
	}
	if err := m.flusher.FlushEach(first.Bytes(), stride.Bytes(), count); err != nil {
		fault.Raise(fmt.Errorf("cannot make lock state durable: %w; check the disk, then attach again", err))
	}
}

// Fence can be inlined only as long as this is not.
//
//go:noinline
func (m *Mem) fence() {
	if simulated && m.sim.on() {
		m.sim.do(Op{Kind: OpFence})
		return
	}
	m.flusher.Fence()
}
