//go:build sim

package rmr

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
	"github.com/pmlock/pmlock/locks/internal/paper/splitter"
)

// Kind names a lock to measure.
type Kind string

// The locks. All are made of the shipped layers.
const (
	Adaptive   Kind = "pmlock"
	Untracked  Kind = "untracked"  // the paper's recursion, without level tracking
	OneLevel   Kind = "one level"  // the paper's semi-adaptive lock
	Core       Kind = "core"       // the tree of queues
	Tournament Kind = "tournament" // the tree of arbitrators
	Filter     Kind = "filter"     // only weakly recoverable
)

// Setup is a lock and its size.
type Setup struct {
	Kind  Kind
	Slots int
	// Levels, unless 0, replaces the level count of Adaptive and Untracked.
	Levels int
	// Seeds is how often each randomised schedule is run.
	Seeds int
}

type lock interface {
	Recover(m *mem.Mem, i mem.ID)
	Enter(m *mem.Mem, i mem.ID) bool
	Exit(m *mem.Mem, i mem.ID)
	// Drain clears a request whose Exit a crash cut short.
	Drain(m *mem.Mem, i mem.ID) bool
}

// subject is a lock in the layout of an adaptive.Lock. A baseline uses part of it.
type subject struct {
	lock
	layout *adaptive.Lock
	levels int  // that have a splitter in use
	weak   bool // each unsafe failure may let one more process in
}

// alone is a core by itself. Its Enter does the recovering.
type alone struct{ core.Lock }

func (alone) Recover(*mem.Mem, mem.ID) {}

func (a alone) Drain(m *mem.Mem, i mem.ID) bool {
	a.Exit(m, i)
	return true
}

// filterAlone is the first filter by itself.
type filterAlone struct{ *filter.Lock }

func (f filterAlone) Drain(m *mem.Mem, i mem.ID) bool {
	f.Recover(m, i)
	f.Exit(m, i)
	return true
}

func (s Setup) subject() subject {
	shape := adaptive.DefaultShape(mem.ID(s.Slots))
	if s.Kind != Adaptive && s.Kind != Untracked {
		shape.Levels = 1
	} else if s.Levels != 0 {
		shape.Levels = s.Levels
	}
	if s.Kind == Tournament {
		shape.Core = func(at mem.Addr, local core.Local) core.Lock { return core.NewTournament(at, local) }
	}
	l := adaptive.New(0, shape)
	switch s.Kind {
	case Filter:
		return subject{lock: filterAlone{&l.Levels[0].Filter}, layout: &l, weak: true}
	case Core, Tournament:
		return subject{lock: alone{l.Core}, layout: &l}
	case Untracked:
		return subject{lock: untracked{l.Levels, l.Core}, layout: &l, levels: shape.Levels}
	default:
		return subject{lock: &l, layout: &l, levels: shape.Levels}
	}
}

// isFilterTail reports whether a swap on a is the paper's sensitive instruction.
func (s *subject) isFilterTail(a mem.Addr) bool {
	for n := range s.layout.Levels {
		if s.layout.Levels[n].Filter.Tail == a {
			return true
		}
	}
	return false
}

// sendsTo returns the level to which op commits process i, or 0.
func (s *subject) sendsTo(i mem.ID, op mem.Op) int {
	if op.New == uint64(splitter.Slow) {
		for n := range s.levels {
			if s.layout.Levels[n].Splitter.Type.At(i) == op.Addr {
				return n + 2
			}
		}
	}
	return 0
}
