//go:build sim

package sim

import (
	"fmt"
	"math/rand/v2"

	"github.com/pmlock/pmlock/internal/mem"
)

// longestSample is far more steps than any scenario for Sample needs.
const longestSample = 5_000_000

// Sample runs one random execution for each of count seeds from first on.
// Schedules are fair, and failures stop when the Budget is spent, so an execution
// that does not end has starved somebody. Preemptions are not bounded.
func Sample(s *Scenario, first uint64, count int) Result {
	r := Result{Scenario: s, Outcome: Sampled}
	for seed := first; r.Executions < count && r.Failure == ""; seed++ {
		w := startLive(s, nil)
		r.Steps += sample(w, seed)
		r.Executions++
		if w.Close(); w.failure != "" {
			r.Outcome, r.Failure, r.Schedule = Failed, w.failure, fmt.Sprint(seedPrefix, seed)
		}
	}
	return r
}

const seedPrefix = "seed="

// dice is one execution's adversary. Each seed draws its own rates, because
// different bugs need different mixes.
type dice struct {
	*rand.Rand
	speed               []int // of each process; they differ by up to 1,000 times
	burst               int   // mean steps between switches
	crash, power, after int   // one step in so many; after is for a step that follows a swap
	swapped, crashed    bool  // in the last move, and lately
}

func sample(w *World, seed uint64) (steps int) {
	d := dice{Rand: rand.New(rand.NewPCG(seed, 0)), speed: make([]int, len(w.procs))}
	d.burst, d.crash, d.power, d.after = 1<<d.IntN(6), 16<<d.IntN(7), 32<<d.IntN(8), 1<<d.IntN(4)
	for ; w.failure == ""; steps++ {
		if steps%256 == 0 {
			for n := range d.speed {
				d.speed[n] = 1 << d.IntN(11)
			}
		}
		m, ok := d.pick(w)
		switch {
		case !ok:
			w.finish()
			return steps
		case steps > longestSample:
			w.Failf("starvation: no end after %d steps of a fair schedule", steps)
		default:
			d.swapped = m.kind == stepMove && w.procs[m.proc-1].thread.next().op.Kind == mem.OpSwap
			d.crashed = m.kind == crashMove || d.crashed && !d.oneIn(64)
			w.apply(m)
		}
	}
	return steps
}

func (d *dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// pick aims crashes at swaps, which is where they are unsafe, and power loss at
// the time after a crash, when stores may have been left unflushed.
func (d *dice) pick(w *World) (move, bool) {
	if w.budget.PowerLosses > 0 && (d.oneIn(d.power) || d.crashed && d.oneIn(d.power/8)) {
		lost := w.dirtyLines()
		for n, count := range lost {
			lost[n] = []int{0, count, d.IntN(count + 1)}[d.IntN(3)]
		}
		return move{kind: powerMove, lost: lost}, true
	}
	if d.swapped && w.canCrash(w.last) && d.oneIn(d.after) {
		return move{kind: crashMove, proc: w.last}, true
	}
	p := d.who(w)
	if p == 0 {
		return move{}, false
	}
	if d.oneIn(d.crash) {
		if d.oneIn(4) {
			p = mem.ID(d.IntN(len(w.procs)) + 1) // perhaps one that is blocked
		}
		if w.canCrash(p) {
			return move{kind: crashMove, proc: p}, true
		}
		p = d.who(w)
	}
	switch {
	case w.Draining(p) && (!w.Enabled(p) || d.oneIn(4)):
		return move{kind: drainMove, proc: p}, true
	case w.canDelay(p) && d.oneIn(4):
		return move{kind: delayMove, proc: p}, true
	}
	return move{kind: stepMove, proc: p, choice: d.Uint64N(max(w.procs[p-1].thread.next().choices, 1))}, true
}

// who returns a process that can move, or 0.
func (d *dice) who(w *World) mem.ID {
	if w.last != 0 && !d.oneIn(d.burst) && w.Enabled(w.last) {
		return w.last
	}
	chosen, total := mem.ID(0), 0
	for n, speed := range d.speed {
		if p := mem.ID(n + 1); w.Enabled(p) || w.Draining(p) {
			if total += speed; d.IntN(total) < speed {
				chosen = p
			}
		}
	}
	return chosen
}
