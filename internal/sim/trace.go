//go:build sim

package sim

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/pmlock/pmlock/internal/mem"
)

// Replay runs one execution again from a Result's Schedule. It returns why it
// fails, or "", and a trace: its last steps, and the last failures before those.
// With full set the trace has every step, loads included.
func Replay(s *Scenario, schedule string, full bool) (failure, story string, err error) {
	t := &trace{full: full}
	w := startLive(s, t)
	defer w.Close()
	if text, ok := strings.CutPrefix(schedule, seedPrefix); ok {
		seed, err := strconv.ParseUint(text, 10, 64)
		if err != nil {
			return "", "", fmt.Errorf("%q is not a seed; copy the schedule from a failure", text)
		}
		sample(w, seed)
		return w.failure, t.String(), nil
	}
	moves, err := decode(schedule)
	if err != nil {
		return "", "", err
	}
	for n, m := range moves {
		if !w.possible(m) {
			return "", t.String(), fmt.Errorf("move %d, %v, is not possible; the code has changed since this schedule was found", n+1, m)
		}
		w.apply(m)
	}
	if w.failure == "" && w.stuck() {
		w.finish()
	}
	return w.failure, t.String(), nil
}

type trace struct {
	full   bool
	steps  int
	events []event
}

type event struct {
	text    string
	failure bool
}

func (t *trace) add(failure bool, text string) {
	t.events = append(t.events, event{fmt.Sprintf("%5d  %s", t.steps, text), failure})
}

func (t *trace) action(w *World, p mem.ID, a *action, result uint64) {
	t.steps++
	text := w.describe(a)
	switch kind := a.op.Kind; {
	case a.choices != 0:
		text += fmt.Sprint(" ", result)
	case a.label != "":
	case !t.full && (kind == mem.OpLoad || kind == mem.OpArm):
		return
	case kind == mem.OpLoad || kind == mem.OpSwap:
		text += fmt.Sprintf(", gets %#x", result)
	case (kind == mem.OpCAS || kind == mem.OpAwait) && result == 0:
		text += ", in vain"
	case kind == mem.OpStoreRelease && w.Draining(p):
		text += ", buffered"
	}
	if a.site.Line != 0 {
		text = fmt.Sprintf("%-58s %v", text, a.site)
	}
	t.add(false, fmt.Sprintf("p%d %s", p, text))
}

func (t *trace) drain(w *World, p mem.ID) {
	t.add(false, fmt.Sprintf("p%d's buffer %s", p, w.describe(&action{op: w.procs[p-1].buffer[0]})))
}

func (t *trace) crash(w *World, p mem.ID) {
	a := w.procs[p-1].thread.next()
	t.add(true, fmt.Sprintf("p%d CRASHES before it %s", p, w.describe(a)))
}

func (t *trace) powerLoss(w *World, lost []int) {
	text, end := "", 0
	for n, count := range w.dirtyLines() {
		end += count
		if lost[n] == 0 {
			continue
		}
		var names []string
		for _, d := range w.dirty[end-lost[n] : end] {
			names = append(names, w.name(d.addr))
		}
		const most = 8
		if len(names) > most {
			names = append(names[:most], "...")
		}
		text += fmt.Sprintf("\n         line %d loses its last %d of %d stores: %s",
			lineOf(w.dirty[end-1].addr), lost[n], count, strings.Join(names, ", "))
	}
	t.add(true, "POWER FAILS"+cmp.Or(text, ", and nothing is lost"))
}

// String keeps the end, and a few steps before each of the last failures.
func (t *trace) String() string {
	const ending, context, failures = 16, 6, 4
	keep, left := make([]bool, len(t.events)), failures
	for n, until := len(keep)-1, len(keep)-ending; n >= 0; n-- {
		if t.events[n].failure && left > 0 {
			until, left = min(until, n-context), left-1
		}
		keep[n] = t.full || n >= until
	}
	var b strings.Builder
	for n, e := range t.events {
		if keep[n] {
			b.WriteString(e.text + "\n")
		} else if n == 0 || keep[n-1] {
			b.WriteString("       ...\n")
		}
	}
	return b.String()
}

func (w *World) name(a mem.Addr) string {
	if w.scenario.Describe != nil {
		return w.scenario.Describe(a)
	}
	return fmt.Sprint("word ", a)
}

func (w *World) describe(a *action) string {
	if a.label != "" {
		return a.label
	}
	word := w.name(a.op.Addr)
	switch a.op.Kind {
	case mem.OpLoad:
		return "loads " + word
	case mem.OpStore, mem.OpStoreRelease:
		return fmt.Sprintf("stores %s = %#x", word, a.op.New)
	case mem.OpCAS:
		return fmt.Sprintf("changes %s from %#x to %#x", word, a.op.Old, a.op.New)
	case mem.OpSwap:
		return fmt.Sprintf("swaps %#x into %s", a.op.New, word)
	case mem.OpFlush:
		return fmt.Sprintf("flushes line %d (%s)", lineOf(a.op.Addr), word)
	case mem.OpFence:
		return "fences"
	case mem.OpWake:
		return "wakes " + word
	case mem.OpArm:
		return "arms " + word
	case mem.OpRing:
		return "rings " + word
	default:
		return "waits on " + word
	}
}
