// Package reclaim gives the queue locks an endless supply of nodes from one
// cell per process, and never waits.
//
// The paper keeps 4n nodes per process and waits, by epochs, until nobody can
// reach an old one. Here a node is a cell and a generation, and retiring it
// starts the cell's next generation. Others reach a node only through its
// signals, and each signal word carries the generation, so an old Ref cannot
// touch the new node. It finds what a finished node would show for ever: a
// signal that is set.
//
//	            Subscribe
//	(g, open) ------------> (g, open, waiter)
//	    | Set                     | Set
//	    v                         v
//	(g, set)                (g, set, waiter)
//	    '------- Retire ----------'--> (g+1, open)
//
// Invariant: a Ref is never handed out twice, so a caller must make a generation
// durable before it publishes the Ref. Generations wrap after 2^50 nodes; a
// process would have to stall on one Ref for exactly that many.
package reclaim

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// A Ref and a signal word have the same fields:
//
//	bits 63..62  zero
//	bits 61..12  generation
//	bit  11      signal: it is set; Ref: zero
//	bits 10..0   signal: the waiter, or 0; Ref: the cell's owner
const (
	set            = 1 << mem.IDBits
	oneGeneration  = set << 1
	generationMask = (1<<62 - 1) &^ (oneGeneration - 1)
)

// Ref names one generation of one cell. The zero Ref is nil.
type Ref uint64

// NewRef returns the Ref of owner's first node.
func NewRef(owner mem.ID) Ref { return Ref(owner) }

// Next returns the Ref of the node that follows r in the same cell.
func (r Ref) Next() Ref { return Ref(nextGeneration(uint64(r))) | r&mem.IDMask }

// Cell returns the address of r's cell, having checked that r is a Ref at all.
func (r Ref) Cell(cells mem.Array) mem.Addr {
	if r&^(generationMask|mem.IDMask) != 0 {
		fault.Damaged("a node reference is malformed", uint64(r))
	}
	return cells.At(cells.Checked(uint64(r)))
}

func (r Ref) generation() uint64 { return uint64(r) & generationMask }

func nextGeneration(word uint64) uint64 { return (word + oneGeneration) & generationMask }

// Words is what signals need of memory. The filter passes a *mem.Mem, and the
// core a wrapper that flushes after every access.
type Words interface {
	Load(mem.Addr) uint64
	Store(mem.Addr, uint64)
	CAS(a mem.Addr, old, v uint64) bool
}

// New is the paper's "new node", for a cell with one signal. It returns the
// same Ref until that node is retired.
func New(m *mem.Mem, signal mem.Addr, owner mem.ID) Ref {
	return Ref(m.Load(signal)&generationMask | uint64(owner))
}

// Retire is the paper's "retire node". It does nothing to a node whose signal
// is not set, so running it again is harmless.
func Retire(m *mem.Mem, signal mem.Addr) {
	if word := m.Load(signal); word&set != 0 {
		m.StoreRelease(signal, nextGeneration(word))
	}
}

// Open hands a signal word to the node r, and thereby retires its last node.
func Open(m Words, signal mem.Addr, r Ref) { m.Store(signal, r.generation()) }

// Retired reports whether r's cell has moved on to another node.
func Retired(m Words, signal mem.Addr, r Ref) bool {
	return m.Load(signal)&generationMask != r.generation()
}

// IsSet reports whether r's signal is set.
func IsSet(m Words, signal mem.Addr, r Ref) bool {
	return m.Load(signal)&^mem.IDMask != r.generation()
}

// Subscribe names i as the waiter for r's signal, unless there is one already.
// It returns the waiter, or 0 if the signal is set.
func Subscribe(m Words, signal mem.Addr, r Ref, i mem.ID) mem.ID {
	if m.CAS(signal, r.generation(), r.generation()|uint64(i)) {
		return i
	}
	word := m.Load(signal)
	if word&^mem.IDMask != r.generation() {
		return 0
	}
	return mem.ID(word & mem.IDMask)
}

// Set sets r's signal and returns the waiter to wake, or 0. Only r's owner
// calls it, and may do so again after a crash.
func Set(m Words, signal mem.Addr, r Ref) mem.ID {
	if m.CAS(signal, r.generation(), r.generation()|set) {
		return 0
	}
	return SetAwaited(m, signal, r)
}

// SetUnawaited is the first half of Set, and spares the filter an indirect call. If
// it returns false, SetAwaited must follow.
func SetUnawaited(m *mem.Mem, signal mem.Addr, r Ref) bool {
	return m.CAS(signal, r.generation(), r.generation()|set)
}

// SetAwaited is the second half of Set.
func SetAwaited(m Words, signal mem.Addr, r Ref) mem.ID {
	word := m.Load(signal)
	if word&^(set|mem.IDMask) != r.generation() {
		fault.Damaged("a request outlived its node", word)
	}
	m.Store(signal, word|set)
	return mem.ID(word & mem.IDMask)
}

// Check raises an error unless a signal word is well formed.
func Check(m *mem.Mem, signal mem.Addr, slots mem.ID) {
	word := m.Load(signal)
	if word&^(generationMask|set|mem.IDMask) != 0 || mem.ID(word&mem.IDMask) > slots {
		fault.Damaged("a node's signal is malformed", word)
	}
}
