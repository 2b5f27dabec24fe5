//go:build sim

package sim

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/pmlock/pmlock/internal/mem"
)

// move is one decision of the adversary.
type move struct {
	kind     moveKind
	proc     mem.ID
	choice   uint64
	lost     []int
	preempts bool
}

// moveKind is the letter that stands for a move in a schedule.
type moveKind byte

const (
	stepMove  moveKind = 's'
	delayMove moveKind = 'b' // a step whose store stays in the buffer
	drainMove moveKind = 'd'
	crashMove moveKind = 'c'
	powerMove moveKind = 'p'
)

func (w *World) apply(m move) {
	switch m.kind {
	case stepMove:
		w.step(m.proc, m.choice, false)
	case delayMove:
		w.budget.Delays--
		w.step(m.proc, 0, true)
	case drainMove:
		if w.trace != nil {
			w.trace.drain(w, m.proc)
		}
		w.drain(m.proc)
	case crashMove:
		w.budget.Crashes--
		w.Crash(m.proc)
	case powerMove:
		w.cutPower()
		w.restorePower(m.lost)
	}
}

// canDelay reports whether p's next store may start to fill its buffer.
func (w *World) canDelay(p mem.ID) bool {
	a := w.procs[p-1].thread.next()
	return w.budget.Delays > 0 && a.label == "" && a.op.Kind == mem.OpStoreRelease && !w.Draining(p)
}

// canCrash leaves out a process that has nothing more to do.
func (w *World) canCrash(p mem.ID) bool {
	return w.budget.Crashes > 0 && (!w.procs[p-1].thread.next().idle || w.Enabled(p))
}

// encode writes a schedule as text such as "s1x12,c1,s2.1,p.0.3": twelve steps
// of process 1, its crash, a step of process 2 that chooses 1, and a power loss in
// which the second dirty line loses three stores.
func encode(moves []move) string {
	var parts []string
	for n := 0; n < len(moves); {
		text, run := moves[n].String(), 1
		for n+run < len(moves) && moves[n+run].String() == text {
			run++
		}
		if n += run; run > 1 {
			text += "x" + strconv.Itoa(run)
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, ",")
}

func (m move) String() string {
	text := string(rune(m.kind))
	if m.kind != powerMove {
		text += fmt.Sprint(m.proc)
	}
	if m.choice != 0 {
		text += fmt.Sprint(".", m.choice)
	}
	for _, n := range m.lost {
		text += fmt.Sprint(".", n)
	}
	return text
}

func decode(schedule string) ([]move, error) {
	var moves []move
	for part := range strings.FieldsFuncSeq(schedule, func(r rune) bool { return r == ',' }) {
		text, times, _ := strings.Cut(part[1:], "x")
		var numbers []int
		for field := range strings.SplitSeq(times+"."+text, ".") {
			n, err := strconv.ParseUint("0"+field, 10, 20)
			if err != nil {
				return nil, fmt.Errorf("%q is not a move; copy the schedule from a failure", part)
			}
			numbers = append(numbers, int(n))
		}
		m := move{kind: moveKind(part[0]), proc: mem.ID(numbers[1])}
		if m.kind == powerMove {
			m.lost = numbers[2:]
		} else if len(numbers) > 2 {
			m.choice = uint64(numbers[2])
		}
		for range max(numbers[0], 1) {
			moves = append(moves, m)
		}
	}
	return moves, nil
}

// possible reports whether a move from a schedule can be made now.
func (w *World) possible(m move) bool {
	if m.kind == powerMove {
		counts := w.dirtyLines()
		ok := w.budget.PowerLosses > 0 && len(counts) == len(m.lost)
		for n := 0; ok && n < len(counts); n++ {
			ok = m.lost[n] <= counts[n]
		}
		return ok
	}
	if m.proc-1 >= mem.ID(len(w.procs)) {
		return false
	}
	switch m.kind {
	case stepMove:
		return w.Enabled(m.proc)
	case delayMove:
		return w.canDelay(m.proc)
	case drainMove:
		return w.Draining(m.proc)
	case crashMove:
		return w.canCrash(m.proc)
	default:
		return false
	}
}

// stuck reports whether no process can step and no buffer drain.
func (w *World) stuck() bool {
	for p := range mem.ID(len(w.procs)) {
		if w.Enabled(p+1) || w.Draining(p+1) {
			return false
		}
	}
	return true
}
