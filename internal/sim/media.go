//go:build sim

package sim

import (
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
)

// After power loss each line keeps a prefix of its stores, chosen independently
// of the other lines. The prefix includes every store that somebody flushed and
// then fenced, whoever made it.

// write is a store that power loss may undo.
type write struct {
	addr     mem.Addr
	old      uint64
	flushers uint64 // a bit for each process that has flushed it and not yet fenced
}

func lineOf(a mem.Addr) mem.Addr { return a / mem.Line }

func (w *World) store(a mem.Addr, v uint64) {
	if w.words[a] == v {
		return
	}
	if w.budget.PowerLosses > 0 {
		at := len(w.dirty)
		for at > 0 && lineOf(w.dirty[at-1].addr) > lineOf(a) {
			at--
		}
		w.dirty = slices.Insert(w.dirty, at, write{addr: a, old: w.words[a]})
	}
	w.put(a, v)
}

func (w *World) flush(p mem.ID, a mem.Addr) {
	w.procs[p-1].flushed = true
	for n := range w.dirty {
		if lineOf(w.dirty[n].addr) == lineOf(a) {
			w.dirty[n].flushers |= 1 << (p - 1)
		}
	}
}

func (w *World) fence(p mem.ID) {
	if pr := &w.procs[p-1]; pr.flushed {
		pr.flushed = false
		w.Barriers++
		w.dirty = slices.DeleteFunc(w.dirty, func(d write) bool { return d.flushers&(1<<(p-1)) != 0 })
	}
}

// dirtyLines returns how many stores each dirty line could lose.
func (w *World) dirtyLines() []int {
	var counts []int
	for n, d := range w.dirty {
		if n == 0 || lineOf(d.addr) != lineOf(w.dirty[n-1].addr) {
			counts = append(counts, 0)
		}
		counts[len(counts)-1]++
	}
	return counts
}

// cutPower is the first half of power loss: the processes stop.
func (w *World) cutPower() {
	if w.scenario.OnPowerLoss != nil {
		w.scenario.OnPowerLoss(w)
	}
	for n := range w.procs {
		w.procs[n] = process{thread: w.procs[n].thread.restart()}
	}
	for n := range w.dirty {
		w.dirty[n].flushers = 0
	}
	w.budget.PowerLosses--
	w.last, w.woke, w.doomed = 0, false, false
}

// restorePower is the second half: the n-th dirty line loses its last lost[n] stores.
func (w *World) restorePower(lost []int) {
	if w.trace != nil {
		w.trace.powerLoss(w, lost)
	}
	end := 0
	for n, count := range w.dirtyLines() {
		end += count
		for _, d := range slices.Backward(w.dirty[end-lost[n] : end]) {
			w.put(d.addr, d.old)
		}
	}
	w.dirty = w.dirty[:0]
	if w.scenario.AfterPowerLoss != nil {
		w.scenario.AfterPowerLoss(w)
	}
	for p := range mem.ID(len(w.procs)) {
		w.coast(p + 1)
	}
}
