//go:build sim

package sim

import (
	"fmt"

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
	maxSteps int
	visited  stateSet
	outages  stateSet // states as power fails
	path     []move
	frames   []*frame // by depth, kept for reuse
}

// frame is a state with a choice in it.
type frame struct {
	world, dark World
	moves       []move
}

// Search visits every state that the Scenario can reach within its Budget. It
// counts and remembers those that have more than one successor, by a 56-bit hash.
// It gives up after maxSteps.
func Search(s *Scenario, maxSteps int) Result {
	x := searcher{Result: Result{Scenario: s, Outcome: Finished}, maxSteps: maxSteps}
	x.frame(0).world.copyFrom(start(s, nil, func(p mem.ID) thread { return newHistory(s, p) }))
	x.visit(0)
	x.States = x.visited.count
	return x.Result
}

func (x *searcher) frame(depth int) *frame {
	if depth == len(x.frames) {
		x.frames = append(x.frames, &frame{})
	}
	return x.frames[depth]
}

func (x *searcher) visit(depth int) {
	f := x.frames[depth]
	w := &f.world
	for w.failure == "" {
		if f.moves = w.moves(f.moves[:0]); len(x.path) > longestSearch {
			w.Failf("livelock: no end after %d steps", longestSearch)
			break
		}
		if len(f.moves) != 1 || f.moves[0].kind != stepMove || w.budget.PowerLosses > 0 {
			break
		}
		x.take(w, f.moves[0])
	}
	if w.failure == "" && w.stuck() {
		x.Executions++
		if w.finish(); len(f.moves) == 0 && w.budget.PowerLosses == 0 && w.failure == "" {
			return
		}
	}
	switch {
	case w.failure != "":
		x.Outcome, x.Failure, x.Schedule = Failed, w.failure, encode(x.path)
	case x.Steps > x.maxSteps:
		x.Outcome = OutOfBudget
	case !x.visited.add(w):
		x.Executions++
	default:
		for _, m := range f.moves {
			x.follow(depth, w, m)
		}
		if w.budget.PowerLosses > 0 {
			x.followPowerLoss(depth)
		}
	}
}

func (x *searcher) take(w *World, m move) {
	x.Steps++
	x.path = append(x.path, m)
	if m.preempts {
		w.budget.Preemptions--
	}
	if m.kind == powerMove {
		w.restorePower(m.lost) // followPowerLoss has cut it
	} else {
		w.apply(m)
	}
}

func (x *searcher) follow(depth int, from *World, m move) {
	if x.Outcome != Finished {
		return
	}
	w, mark := &x.frame(depth+1).world, len(x.path)
	w.copyFrom(from)
	x.take(w, m)
	x.visit(depth + 1)
	x.path = x.path[:mark]
}

// followPowerLoss tries every combination of prefixes.
func (x *searcher) followPowerLoss(depth int) {
	dark := &x.frames[depth].dark
	dark.copyFrom(&x.frames[depth].world)
	if dark.cutPower(); !x.outages.add(dark) {
		return
	}
	counts := dark.dirtyLines()
	for lost := make([]int, len(counts)); x.Outcome == Finished; {
		x.follow(depth, dark, move{kind: powerMove, lost: lost})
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

// moves appends all that the adversary may do next, but for power loss.
func (w *World) moves(list []move) []move {
	if w.doomed {
		return list
	}
	if p := w.last; p != 0 && (w.unseen(p) || w.procs[p-1].thread.next().local || w.woke && w.Enabled(p)) {
		// Whatever else could happen now can as well happen before or afterwards.
		return w.faults(w.steps(list, p, false), p)
	}
	// Leaving a process that is blocked, or between two rounds, is free.
	running := w.budget.Preemptions != Unbounded && w.last != 0 &&
		!w.procs[w.last-1].thread.next().idle && w.Enabled(w.last)
	// The last process goes first, so that traces have few switches.
	count := mem.ID(len(w.procs))
	for n := range count {
		p := (max(w.last, 1)-1+n)%count + 1
		preempts := running && p != w.last
		if (!preempts || w.budget.Preemptions > 0) && w.Enabled(p) {
			list = w.steps(list, p, preempts)
		}
	}
	for p := range count {
		list = w.faults(list, p+1)
	}
	return list
}

func (w *World) steps(list []move, p mem.ID, preempts bool) []move {
	for choice := range max(w.procs[p-1].thread.next().choices, 1) {
		list = append(list, move{kind: stepMove, proc: p, choice: choice, preempts: preempts})
	}
	// Delaying a store that nobody sees is the same as delaying the next one.
	if w.canDelay(p) && !w.unseen(p) {
		list = append(list, move{kind: delayMove, proc: p, preempts: preempts})
	}
	return list
}

func (w *World) faults(list []move, p mem.ID) []move {
	if w.Draining(p) {
		list = append(list, move{kind: drainMove, proc: p})
	}
	if w.canCrash(p) {
		list = append(list, move{kind: crashMove, proc: p})
	}
	return list
}
