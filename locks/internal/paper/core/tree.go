package core

import (
	"cmp"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// Tree is a k-ary tree of queues. A passage costs O(height + k) remote
// references, since a restart repairs only the queue in which it crashed.
//
//	Height[i]: 0 --> 1 --> ... --> top --> leaving|top --> ... --> leaving|1 --> 0
//
// Invariant: a process that uses a port holds the queue below that port. It
// releases from the root down and notes each step before it takes the next, so
// a step that a crash makes it repeat is on a port that is still its own.
type Tree struct {
	at     mem.Addr
	shape  shape
	repair shape
	local  Local
}

// leaving is set in Height[i] during Exit. The other bits count the tiers held.
const leaving = 1 << 8

// NewTree lays out a Tree of k-port queues at a line boundary.
func NewTree(at mem.Addr, k mem.ID, local Local) *Tree {
	return &Tree{at: at, shape: newShape(local.Wake.Len, k), repair: newShape(k, 2), local: local}
}

// Size implements Lock.
func (t *Tree) Size() mem.Addr { return t.shape.nodes * t.queueSize() }

// Spans implements Lock. They are the first queues of each tier.
func (t *Tree) Spans() (spans []mem.Span) {
	for h, tier := range t.shape.tiers {
		last, _ := t.shape.locate(t.used(), h)
		spans = append(spans, mem.Span{First: t.at + tier.first*t.queueSize(), End: t.at + (last+1)*t.queueSize()})
	}
	return spans
}

func (t *Tree) used() mem.ID { return cmp.Or(t.local.Used, t.local.Height.Len) }

// Enter implements Lock.
func (t *Tree) Enter(m *mem.Mem, i mem.ID) bool {
	d, at := durable{m}, t.local.Height.At(i)
	h, exiting := t.decode(d.Load(at))
	if exiting {
		t.Exit(m, i)
		h = 0
	}
	for ; h < len(t.shape.tiers); h++ {
		n, port := t.shape.locate(i, h)
		if q := t.queue(n); !q.enter(m, port, i) {
			return false
		}
		d.Store(at, uint64(h+1))
	}
	return true
}

// Exit implements Lock.
func (t *Tree) Exit(m *mem.Mem, i mem.ID) {
	d, at := durable{m}, t.local.Height.At(i)
	for h, _ := t.decode(d.Load(at)); h > 0; h-- {
		d.Store(at, leaving|uint64(h))
		n, port := t.shape.locate(i, h-1)
		q := t.queue(n)
		q.exit(m, port)
	}
	d.Store(at, 0)
}

// Check implements Lock.
func (t *Tree) Check(m *mem.Mem) {
	for h, tier := range t.shape.tiers {
		last, _ := t.shape.locate(t.used(), h)
		for n := tier.first; n <= last; n++ {
			q := t.queue(n)
			q.check(m)
		}
	}
	for i := mem.ID(1); i <= t.used(); i++ {
		t.decode(m.Load(t.local.Height.At(i)))
	}
}

func (t *Tree) decode(word uint64) (h int, exiting bool) {
	if word&^leaving > uint64(len(t.shape.tiers)) {
		fault.Damaged("a height is above the core's root", word)
	}
	return int(word &^ leaving), word&leaving != 0
}

func (t *Tree) queueSize() mem.Addr { return (1 + mem.Addr(t.shape.k) + t.repair.nodes) * mem.Line }

func (t *Tree) queue(n mem.Addr) queue {
	at := t.at + n*t.queueSize()
	ports := mem.Array{First: at + mem.Line, Stride: mem.Line, Len: t.shape.k}
	return queue{
		tail:   at,
		ports:  ports,
		repair: Tournament{at: ports.At(ports.Len + 1), shape: t.repair, wake: t.local.Wake},
	}
}
