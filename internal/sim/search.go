//go:build sim

package sim

import (
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
)

// Outcome is how a run of the simulator ended.
type Outcome string

// The outcomes. Only Finished means that no execution within the Budget fails.
const (
	Finished    Outcome = "finished"
	OutOfBudget Outcome = "RAN OUT OF BUDGET"
	Sampled     Outcome = "sampled, not exhaustive"
	Failed      Outcome = "FAILED"
)

// Result is what Search or Sample found.
type Result struct {
	Scenario *Scenario
	Outcome  Outcome
	// Executions counts, for Search, paths followed to their end or to a state
	// that was already visited.
	Executions, Steps, States int
	Failure                   string
	Schedule                  string // for Replay, if there is a Failure
}

func (r Result) String() string {
	s := r.Scenario
	text := fmt.Sprintf("%s: %d processes, %v: %d executions, %d steps", s.Name, s.Procs, s.Budget, r.Executions, r.Steps)
	if r.States != 0 {
		text += fmt.Sprintf(", %d states", r.States)
	}
	return text + ": " + string(r.Outcome)
}

// longestSearch is far more steps than any scenario for Search needs.
const longestSearch = 20_000

type searcher struct {
	Result
	maxStates int
	visited   map[uint64]int8 // the most preemptions that were left on a visit
	outages   map[uint64]int8 // the same, for states as power fails
	worlds    []*World        // one per depth
	path      []move
}

// Search visits every state that the Scenario can reach within its Budget, or
// maxStates of them. States are told apart by a 64-bit hash.
func Search(s *Scenario, maxStates int) Result {
	x := searcher{
		Result:    Result{Scenario: s, Outcome: Finished},
		maxStates: maxStates,
		visited:   map[uint64]int8{},
		outages:   map[uint64]int8{},
	}
	x.visit(start(s, nil, func(p mem.ID) thread { return newHistory(s, p) }))
	x.States = len(x.visited)
	return x.Result
}

// fresh notes a visit, and reports whether it can lead anywhere new.
func fresh(seen map[uint64]int8, w *World) bool {
	key, left := w.key(), int8(w.budget.Preemptions)
	if left != Unbounded {
		key = mix(key, uint64(w.last))
	}
	if before, ok := seen[key]; ok && before >= left {
		return false
	}
	seen[key] = left
	return true
}

func (x *searcher) visit(w *World) {
	switch {
	case w.failure != "":
	case !fresh(x.visited, w):
		x.Executions++
		return
	case len(x.visited) > x.maxStates:
		x.Outcome = OutOfBudget
		return
	case len(x.path) > longestSearch:
		w.Failf("livelock: no end after %d steps", longestSearch)
	case w.stuck():
		x.Executions++
		w.finish()
	}
	if w.failure != "" {
		x.Outcome, x.Failure, x.Schedule = Failed, w.failure, encode(x.path)
		return
	}
	// The process that is running goes first, so that traces have few switches.
	count := mem.ID(len(w.procs))
	for n := range count {
		x.trySteps(w, (max(w.last, 1)-1+n)%count+1)
	}
	for p := mem.ID(1); p <= count; p++ {
		if w.Draining(p) {
			x.try(w, move{kind: drainMove, proc: p}, 0)
		}
		if w.canCrash(p) {
			x.try(w, move{kind: crashMove, proc: p}, 0)
		}
	}
	if w.budget.PowerLosses > 0 {
		x.tryPowerLoss(w)
	}
}

func (x *searcher) trySteps(w *World, p mem.ID) {
	if !w.Enabled(p) {
		return
	}
	preemptions := 0
	// Leaving a process between two rounds is free.
	if w.budget.Preemptions != Unbounded && w.last != 0 && w.last != p &&
		w.Enabled(w.last) && !w.procs[w.last-1].thread.next().idle {
		if preemptions = 1; w.budget.Preemptions == 0 {
			return
		}
	}
	for choice := range max(w.procs[p-1].thread.next().choices, 1) {
		x.try(w, move{kind: stepMove, proc: p, choice: choice}, preemptions)
	}
	if w.canDelay(p) {
		x.try(w, move{kind: delayMove, proc: p}, preemptions)
	}
}

func (x *searcher) try(from *World, m move, preemptions int) {
	x.follow(from, m, func(w *World) {
		w.budget.Preemptions -= preemptions
		w.apply(m)
	})
}

func (x *searcher) follow(from *World, m move, apply func(*World)) {
	if x.Outcome != Finished {
		return
	}
	w := x.scratch(2*len(x.path), from)
	apply(w)
	x.Steps++
	x.path = append(x.path, m)
	x.visit(w)
	x.path = x.path[:len(x.path)-1]
}

func (x *searcher) tryPowerLoss(from *World) {
	dark := x.scratch(2*len(x.path)+1, from)
	if dark.cutPower(); !fresh(x.outages, dark) {
		return
	}
	counts := dark.dirtyLines()
	for lost := make([]int, len(counts)); x.Outcome == Finished; {
		x.follow(dark, move{kind: powerMove, lost: slices.Clone(lost)}, func(w *World) { w.restorePower(lost) })
		n := 0
		for ; n < len(lost) && lost[n] == counts[n]; n++ {
			lost[n] = 0
		}
		if n == len(lost) {
			return
		}
		lost[n]++
	}
}

func (x *searcher) scratch(n int, from *World) *World {
	for len(x.worlds) <= n {
		x.worlds = append(x.worlds, &World{})
	}
	x.worlds[n].copyFrom(from)
	return x.worlds[n]
}
