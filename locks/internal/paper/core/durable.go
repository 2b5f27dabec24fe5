package core

import "github.com/pmlock/pmlock/internal/mem"

// durable is memory as Jayanti, Jayanti and Joshi assume it: a word is durable
// once it has been written or read. Every access is followed by a barrier.
// So no store can become durable ahead of anything that led to it, and power
// loss leaves a state that crashes alone could have left.
//
// Only repeated failures lead into the core, so it pays for the simple argument
// with barriers that a finer one could save.
type durable struct{ m *mem.Mem }

func (d durable) Load(a mem.Addr) uint64 {
	v := d.m.Load(a)
	// Without this we could act on a store whose author was killed before its
	// flush, and power loss would keep the effect and lose the cause.
	d.m.Flush(mem.Step, a)
	d.complete()
	return v
}

func (d durable) Store(a mem.Addr, v uint64) {
	d.m.Store(a, v)
	d.written(a)
}

func (d durable) CAS(a mem.Addr, old, v uint64) bool {
	ok := d.m.CAS(a, old, v)
	d.written(a)
	return ok
}

func (d durable) Swap(a mem.Addr, v uint64) uint64 {
	old := d.m.Swap(a, v)
	d.written(a)
	return old
}

func (d durable) written(a mem.Addr) {
	// Without this, power loss could keep our next store and lose this one: a
	// node in tail, say, that its port knows nothing of.
	d.m.Flush(mem.Step, a)
	d.complete()
}

func (d durable) complete() { d.m.Fence(mem.Step) }
