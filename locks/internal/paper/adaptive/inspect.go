package adaptive

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
	"github.com/pmlock/pmlock/locks/internal/paper/splitter"
)

// Pending reports whether i has a request that has not been through Exit.
func (l *Lock) Pending(m *mem.Mem, i mem.ID) bool {
	first := &l.Levels[0]
	return first.Filter.State(m, i) != filter.Free || l.load(m, i) != start || first.Splitter.Owns(m, i)
}

// Depth returns the deepest level of i's request. One more than the number of
// levels means the core.
func (l *Lock) Depth(m *mem.Mem, i mem.ID) int {
	depth := 1
	for depth <= len(l.Levels) && l.Levels[depth-1].Splitter.Path(m, i) == splitter.Slow {
		depth++
	}
	return depth
}

// Deepest returns the deepest level that any request has reached.
func (l *Lock) Deepest(m *mem.Mem) int {
	deepest := uint64(1)
	for i := mem.ID(1); i <= l.deepest.Len; i++ {
		deepest = max(deepest, m.Load(l.deepest.At(i)))
	}
	if deepest > uint64(len(l.Levels))+1 {
		fault.Damaged("the deepest level reached does not exist", deepest)
	}
	return int(deepest)
}

func (l *Lock) noteDepth(m *mem.Mem, i mem.ID, level int) {
	if m.Load(l.deepest.At(i)) < uint64(level) {
		m.StoreRelease(l.deepest.At(i), uint64(level))
	}
}

// Check raises an error unless every word is well formed. It reads each word
// alone, so it holds for a lock in use.
func (l *Lock) Check(m *mem.Mem) {
	for n := range l.Levels {
		v := &l.Levels[n]
		v.Filter.Check(m)
		v.Splitter.Check(m)
		v.Arbitrator.Check(m)
	}
	for i := mem.ID(1); i <= l.cursor.Len; i++ {
		l.load(m, i)
	}
	l.Deepest(m)
	l.Core.Check(m)
}

// NeedsDriver reports whether i has a request that others may be waiting on.
// One that is blocked in the first filter holds up nobody until that ends.
func (l *Lock) NeedsDriver(m *mem.Mem, i mem.ID) bool {
	first := &l.Levels[0]
	if first.Splitter.Owns(m, i) || l.load(m, i) != start {
		return true
	}
	return first.Filter.State(m, i) != filter.Free && !first.Filter.Blocked(m, i)
}
