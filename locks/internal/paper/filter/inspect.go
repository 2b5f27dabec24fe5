package filter

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/reclaim"
)

// State returns the state of process i.
func (l *Lock) State(m *mem.Mem, i mem.ID) State {
	s := m.Load(l.Lines.At(i) + state)
	if s > uint64(Leaving) {
		fault.Damaged("a filter state is unknown", s)
	}
	return State(s)
}

// Pred returns the word pred[i].
func (l *Lock) Pred(i mem.ID) mem.Addr { return l.Lines.At(i) + pred }

// Bells returns each process's word locked.
func (l *Lock) Bells() mem.Array { return l.Lines.Field(locked) }

// Empty reports whether a new request would have nobody to wait for.
func (l *Lock) Empty(m *mem.Mem) bool {
	node := reclaim.Ref(m.Load(l.Tail))
	return node == 0 || reclaim.IsSet(m, node.Cell(l.Lines)+next, node)
}

// Check raises an error unless every word is well formed.
func (l *Lock) Check(m *mem.Mem) {
	ref := func(a mem.Addr) {
		if r := reclaim.Ref(m.Load(a)); r != 0 {
			r.Cell(l.Lines)
		}
	}
	ref(l.Tail)
	for i := mem.ID(1); i <= l.Lines.Len; i++ {
		me := l.Lines.At(i)
		l.State(m, i)
		ref(me + mine)
		ref(me + pred)
		reclaim.Check(m, me+next, l.Lines.Len)
	}
}

// Blocked reports whether i is queued behind a node that is not yet released.
func (l *Lock) Blocked(m *mem.Mem, i mem.ID) bool {
	if l.State(m, i) != Trying {
		return false
	}
	me := l.Lines.At(i)
	p := reclaim.Ref(m.Load(me + pred))
	return p != 0 && uint64(p) != m.Load(me+mine) && !reclaim.IsSet(m, p.Cell(l.Lines)+next, p)
}
