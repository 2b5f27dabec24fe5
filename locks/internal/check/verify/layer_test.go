//go:build sim

package verify

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

// subject is one layer, as the layer harness needs it.
type subject struct {
	name  string
	procs int
	words mem.Addr
	atlas atlas
	// steps bounds Recover, Exit, and re-entry to the critical section.
	steps   int
	recover func(m *mem.Mem, i mem.ID) // optional
	enter   func(m *mem.Mem, i mem.ID)
	exit    func(m *mem.Mem, i mem.ID)
	// persist flushes what the layer leaves to its caller. Optional.
	persist func(m *mem.Mem, i mem.ID)
	// exitAgain says that Exit, like Enter, may follow a crash in Exit.
	exitAgain bool
	// weak allows one more holder for each recent unsafe failure.
	weak bool
	// port, if set, says which processes must take turns outside the lock.
	port func(i mem.ID) mem.ID
	// admitted, if set, makes the subject a try-lock.
	admitted func(m *mem.Mem, i mem.ID) bool
	// clean, if set, raises an error unless a copy of the final state is as new.
	clean func(m *mem.Mem)
}

// Where a process is, in the paper's model.
const (
	remainder uint64 = iota
	entering
	critical
	exiting

	restarted = 1 << 8 // it has crashed since it got there
	crashed   = 1 << 9 // and has yet to run Recover
)

// layerRun is the paper's execution model: processes make passages, and one that
// crashes comes back and runs Recover.
type layerRun struct {
	*subject
	watch               *watch
	phase, left, inside sim.Ghost
}

// passages returns a scenario in which each process of s makes so many.
func passages(s *subject, count uint64, budget sim.Budget) *sim.Scenario {
	var g sim.Ghosts
	r := &layerRun{subject: s, watch: newWatch(&g, &s.atlas, s.procs), phase: g.Array(s.procs), left: g.Array(s.procs), inside: g.One()}
	procs := mem.ID(s.procs)
	restart := func(w *sim.World, p mem.ID) {
		phase := w.Get(r.phase.Of(p))
		if phase != remainder && s.recover != nil {
			phase |= crashed
		}
		if phase&^crashed > entering {
			phase |= restarted
		}
		w.Set(r.phase.Of(p), phase)
	}
	scenario := &sim.Scenario{
		Name: fmt.Sprintf("%s/%dx%d", s.name, s.procs, count), Procs: s.procs, Words: s.words, Ghosts: int(g),
		Class: mem.Step, Budget: budget, Round: r.round,
		Init: func(w *sim.World) {
			for p := range procs {
				w.Set(r.left.Of(p+1), count)
			}
		},
		OnOp: func(w *sim.World, p mem.ID, op mem.Op, result uint64) { r.watch.onOp(w, p, true, op, result) },
		OnCrash: func(w *sim.World, p mem.ID) {
			r.watch.crashed(w, p)
			restart(w, p)
		},
		OnPowerLoss: func(w *sim.World) {
			r.watch.powerLost(w, true)
			for p := range procs {
				restart(w, p+1)
			}
		},
		AtEnd: func(w *sim.World) {
			for p := range procs {
				if left := w.Get(r.left.Of(p + 1)); left != 0 {
					w.Failf("p%d ends with %d passages to go", p+1, left)
				}
			}
			if s.clean != nil {
				if err := fault.Try(func() { s.clean(w.Copy()) }); err != nil {
					w.Failf("at the end: %v", err)
				}
			}
		},
	}
	s.atlas.label(scenario, true)
	return scenario
}

func (r *layerRun) round(p *sim.Proc) {
	i, m := p.ID, p.Mem
	phase := p.Idle(goesOn, func(w *sim.World) bool { return r.mayGoOn(w, i) }, func(w *sim.World) uint64 {
		phase := w.Get(r.phase.Of(i))
		switch phase {
		case remainder:
			w.Set(r.phase.Of(i), entering)
			r.watch.begin(w, i)
			return entering
		case critical:
			w.Set(r.phase.Of(i), exiting)
			clearBit(w, r.inside, i)
		}
		return phase
	})
	switch {
	case phase&crashed != 0:
		p.Bounded("Recover", r.steps, func() { r.recover(m, i) })
		p.Note("has recovered", func(w *sim.World) uint64 {
			w.Set(r.phase.Of(i), phase&^crashed)
			return 0
		})
		return
	case phase == critical, phase == exiting|restarted && r.exitAgain && p.Choose(2) == 0:
		p.Bounded("Exit", r.steps, func() { r.exit(m, i) })
		r.barrier(m, i)
		p.Note("has left", func(w *sim.World) uint64 {
			w.Set(r.phase.Of(i), remainder)
			w.Set(r.left.Of(i), w.Get(r.left.Of(i))-1)
			r.watch.end(w, i)
			return 0
		})
		return
	case phase == critical|restarted:
		p.Bounded("re-entry", r.steps, func() { r.enter(m, i) })
	case phase == exiting|restarted:
		// As in the paper, it makes the passage again.
		p.Note("starts again", func(w *sim.World) uint64 {
			w.Set(r.phase.Of(i), entering)
			return 0
		})
		return
	default:
		r.enter(m, i)
	}
	r.barrier(m, i)
	p.Note(enters, func(w *sim.World) uint64 {
		r.entered(w, i, phase == critical|restarted)
		return 0
	})
}

// Labels that set-up scripts look for.
const (
	goesOn = "goes on"
	enters = "ENTERS the critical section"
)

func (r *layerRun) mayGoOn(w *sim.World, i mem.ID) bool {
	if w.Get(r.phase.Of(i)) != remainder {
		return true
	}
	for j := mem.ID(1); r.port != nil && j <= mem.ID(r.procs); j++ {
		if r.port(j) == r.port(i) && w.Get(r.phase.Of(j)) != remainder {
			return false
		}
	}
	return w.Get(r.left.Of(i)) != 0
}

func (r *layerRun) barrier(m *mem.Mem, i mem.ID) {
	if r.persist != nil {
		r.persist(m, i)
	}
	m.Fence(mem.Step)
}

// entered counts dead holders too, so nobody may enter before they re-enter.
func (r *layerRun) entered(w *sim.World, i mem.ID, again bool) {
	w.Set(r.phase.Of(i), critical)
	r.watch.served(w, i)
	admitted := true
	if r.admitted != nil {
		w.EnterKernel(i) // so that the view has i's stores
		admitted = r.admitted(w.View(), i)
	}
	if again && admitted != hasBit(w, r.inside, i) {
		w.Failf("re-entry: p%d's path changed across its crash", i)
	}
	if !admitted {
		return
	}
	setBit(w, r.inside, i)
	extra := uint64(0)
	for others := w.Get(r.inside) &^ bit(i); others != 0; others &= others - 1 {
		extra++
	}
	switch {
	case extra == 0:
	case !r.weak:
		w.Failf("mutual exclusion: processes %b are in the critical section", w.Get(r.inside))
	case extra > r.watch.recent(w):
		w.Failf("responsiveness: %d holders after only %d recent unsafe failures", extra+1, r.watch.recent(w))
	}
}
