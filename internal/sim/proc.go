//go:build sim

package sim

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// Proc is a program's view of the simulator.
type Proc struct {
	ID mem.ID
	// Mem blocks in Await. Impatient stops there if the bell has not rung.
	Mem, Impatient *mem.Mem

	scenario *Scenario
	yield    func(*action) uint64
	sites    bool // record where in the source each operation is
	bound    *bound
}

// action is what a process does next.
type action struct {
	op      mem.Op
	blocks  bool // op is an Await that waits
	site    Site
	choices uint64

	// A ghost step, if label is set.
	label  string
	guard  func(*World) bool
	effect func(*World) uint64
	idle   bool
	local  bool // no other process needs a turn before it
}

type bound struct {
	what        string
	steps, left int
}

func newProc(s *Scenario, id mem.ID, sites bool, yield func(*action) uint64) *Proc {
	p := &Proc{ID: id, scenario: s, sites: sites, yield: yield}
	var a action // reused, so whoever keeps one must copy it
	view := func(blocks bool) *mem.Mem {
		return mem.Simulated(s.Class, func(op mem.Op) uint64 {
			a = action{op: op, blocks: blocks && op.Kind == mem.OpAwait}
			return p.issue(&a)
		})
	}
	p.Mem, p.Impatient = view(true), view(false)
	return p
}

func (p *Proc) issue(a *action) uint64 {
	barrier := a.op.Kind == mem.OpFlush || a.op.Kind == mem.OpFence
	if omit := p.scenario.Omit; p.sites || barrier && omit.Line != 0 {
		if a.site = callSite(); barrier && a.site == omit {
			return 0
		}
	}
	if b := p.bound; b != nil {
		if b.left--; a.op.Kind == mem.OpAwait {
			p.Failf("%s waits", b.what)
		} else if b.left < 0 {
			p.Failf("%s takes more than %d steps", b.what, b.steps)
		}
	}
	return p.yield(a)
}

// round runs the program once. An error that the lock raises is a failure.
func (p *Proc) round() {
	p.bound = nil
	if err := fault.Try(func() { p.scenario.Round(p) }); err != nil {
		p.Failf("raised: %v", err)
	}
}

// Do runs effect as one atomic step and returns its result. effect may use the
// World, and values that do not change, and nothing else.
func (p *Proc) Do(label string, effect func(*World) uint64) uint64 {
	return p.yield(&action{label: label, effect: effect})
}

// Note is Do for bookkeeping that follows the last operation at once: a failure
// may come between them, but no other process's step.
func (p *Proc) Note(label string, effect func(*World) uint64) uint64 {
	return p.yield(&action{label: label, effect: effect, local: true})
}

// When is Do that blocks until guard holds.
func (p *Proc) When(label string, guard func(*World) bool, effect func(*World) uint64) uint64 {
	return p.yield(&action{label: label, guard: guard, effect: effect})
}

// Idle is When at which a process may stay for ever. Leaving it late must do as
// well as pausing just after it, for Search tries only the former.
func (p *Proc) Idle(label string, guard func(*World) bool, effect func(*World) uint64) uint64 {
	return p.yield(&action{label: label, guard: guard, effect: effect, idle: true})
}

// Chooses is the label of a Choose.
const Chooses = "chooses"

// Choose returns any number below n.
func (p *Proc) Choose(n uint64) uint64 {
	return p.yield(&action{label: Chooses, choices: n, local: true})
}

// Bounded fails if f waits, or takes more than steps operations.
func (p *Proc) Bounded(what string, steps int, f func()) {
	p.bound = &bound{what: what, steps: steps, left: steps}
	f()
	p.bound = nil
}

// Failf ends the execution as a failure.
func (p *Proc) Failf(format string, args ...any) {
	message := fmt.Sprintf(format, args...)
	p.Do("fails", func(w *World) uint64 {
		w.Failf("p%d: %s", p.ID, message)
		return 0
	})
}
