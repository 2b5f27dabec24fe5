//go:build sim

package verify

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/paper/arbitrator"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
	"github.com/pmlock/pmlock/locks/internal/paper/splitter"
)

// lines returns a line for each of n processes, after one shared line.
func lines(n int) mem.Array { return mem.Array{First: mem.Line, Stride: mem.Line, Len: mem.ID(n)} }

func newSubject(name string, n, steps int) *subject {
	return &subject{name: name, procs: n, steps: steps, words: lines(n).At(mem.ID(n + 1))}
}

// flushBoth flushes the shared line and the process's own.
func flushBoth(own mem.Array) func(*mem.Mem, mem.ID) {
	return func(m *mem.Mem, i mem.ID) {
		m.Flush(mem.Step, 0)
		m.Flush(mem.Step, own.At(i))
	}
}

func filterAlone(n int) *subject {
	s, l := newSubject("filter", n, 16), filter.Lock{Lines: lines(n)}
	s.atlas.addFilter(l, "")
	s.weak, s.recover, s.exit, s.persist = true, l.Recover, l.Exit, flushBoth(l.Lines)
	s.enter = func(m *mem.Mem, i mem.ID) { l.Enter(m, i) }
	return s
}

func splitterAlone(n int) *subject {
	s, l := newSubject("splitter", n, 6), splitter.Splitter{Type: lines(n)}
	s.atlas.name(0, "", "owner")
	s.atlas.perSlot(l.Type, "", true, "type")
	s.persist, s.exitAgain = flushBoth(l.Type), true
	s.recover = func(m *mem.Mem, i mem.ID) { s.persist(m, i); m.Fence(mem.Step) }
	s.enter = func(m *mem.Mem, i mem.ID) { l.Enter(m, i) }
	s.admitted = func(m *mem.Mem, i mem.ID) bool { return l.Path(m, i) == splitter.Fast }
	s.exit = func(m *mem.Mem, i mem.ID) {
		if l.Owns(m, i) {
			l.ExitFast(m)
		}
		l.ExitSlow(m, i)
	}
	return s
}

func arbitratorAlone(n int) *subject {
	s, l := newSubject("arbitrator", n, 4), arbitrator.Lock{Wake: lines(n)}
	s.atlas.addArbitrator(0, "")
	s.atlas.perSlot(l.Wake, "", false, "wake")
	s.persist, s.exitAgain = flushBoth(l.Wake), true
	s.port = func(i mem.ID) mem.ID { return i % 2 }
	s.enter = func(m *mem.Mem, i mem.ID) { l.Enter(m, arbitrator.Side(i%2), i) }
	s.exit = func(m *mem.Mem, i mem.ID) { l.Exit(m, arbitrator.Side(i%2)) }
	return s
}

// coreAlone is a tree of queues with so many ports, or with 0 the tournament.
func coreAlone(n int, ports mem.ID) *subject {
	const stepsPerTier = 24
	s := newSubject("tournament", n, 4*stepsPerTier)
	if ports != 0 {
		s.name = fmt.Sprintf("core-%d-ports", ports)
	}
	local := core.Local{Wake: lines(n), Height: lines(n).Field(1)}
	l := shape(n, 0, ports).Core(s.words, local)
	s.atlas.addCore(s.words, l, local, ports)
	s.words += l.Size()
	s.exit, s.exitAgain = l.Exit, true
	s.enter = func(m *mem.Mem, i mem.ID) { l.Enter(m, i) }
	return s
}

// stepsFor bounds Recover, Exit and re-entry: so much per level, and the core's share.
func stepsFor(levels int) int { return 40*levels + 100 }

func adaptiveAlone(n, levels int, ports mem.ID) *subject {
	l := adaptive.New(0, shape(n, levels, ports))
	s := newSubject(fmt.Sprintf("adaptive-%d-levels", levels), n, stepsFor(levels))
	s.words = l.Size()
	s.atlas.addLock(&l, ports)
	s.recover, s.exit, s.persist = l.Recover, l.Exit, flushBoth(l.Homes)
	s.clean = func(m *mem.Mem) { l.Verify(m, 0) }
	s.enter = func(m *mem.Mem, i mem.ID) { l.Enter(m, i) }
	return s
}
