package core

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/arbitrator"
)

// Tournament is a binary tree of arbitrators, one to a line. A process climbs
// from its leaf and releases from the root.
//
// Invariant: a process on a side of a node holds the node below that side. So
// what it holds is always a path from its leaf, and the tree needs no record of
// its progress.
type Tournament struct {
	at    mem.Addr
	shape shape
	wake  mem.Array
}

// NewTournament lays out a Tournament at a line boundary.
func NewTournament(at mem.Addr, local Local) *Tournament {
	return &Tournament{at: at, shape: newShape(local.Wake.Len, 2), wake: local.Wake}
}

// Size implements Lock.
func (t *Tournament) Size() mem.Addr { return t.shape.nodes * mem.Line }

// Spans implements Lock.
func (t *Tournament) Spans() []mem.Span { return []mem.Span{{First: t.at, End: t.at + t.Size()}} }

// Enter implements Lock.
func (t *Tournament) Enter(m *mem.Mem, i mem.ID) bool { return t.enter(m, i, i) }

// Exit implements Lock.
func (t *Tournament) Exit(m *mem.Mem, i mem.ID) { t.exit(m, i, i) }

// enter acquires the lock for process i, which has the leaf to itself.
func (t *Tournament) enter(m *mem.Mem, leaf, i mem.ID) bool {
	for h := range t.shape.tiers {
		node, side := t.locate(leaf, h)
		if !node.Enter(m, side, i) {
			return false
		}
		// Without this, power loss can leave us in the node above and not in
		// this one, and a second process then joins us on that side.
		m.Flush(mem.Step, node.At)
		m.Fence(mem.Step)
	}
	return true
}

func (t *Tournament) exit(m *mem.Mem, leaf, i mem.ID) {
	// After a crash in here, the sides near the root may be someone else's. Ours
	// end one above the highest node that we are still in. That one is released
	// again, because the crash may have come before its wake-up.
	top := 0
	for ; top < len(t.shape.tiers)-1; top++ {
		if node, side := t.locate(leaf, top); node.User(m, side) != i {
			break
		}
	}
	for h := top; h >= 0; h-- {
		node, side := t.locate(leaf, h)
		node.Exit(m, side)
		// Without these, power loss can put us back in this node after the next
		// process has come up from below.
		m.Flush(mem.Step, node.At)
		m.Fence(mem.Step)
	}
}

// Check implements Lock.
func (t *Tournament) Check(m *mem.Mem) {
	for n := range t.shape.nodes {
		node := t.node(n)
		node.Check(m)
	}
}

func (t *Tournament) locate(leaf mem.ID, h int) (arbitrator.Lock, arbitrator.Side) {
	n, port := t.shape.locate(leaf, h)
	return t.node(n), arbitrator.Side(port - 1)
}

func (t *Tournament) node(n mem.Addr) arbitrator.Lock {
	return arbitrator.Lock{At: t.at + n*mem.Line, Wake: t.wake}
}
