//go:build sim

package sim

import (
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
)

// The CPU is x86-TSO. A plain store may wait in its process's first-in first-out
// buffer, where only that process sees it. A flush waits behind such stores. A
// locked instruction or a fence empties the buffer. Only a fence completes earlier
// flushes: Intel promises that of a locked instruction too, but not every maker does.
// A bell is stored as its bare ticket, and is not part of what persists.

// Step runs p's next action. p must be Enabled.
func (w *World) Step(p mem.ID) { w.step(p, 0, false) }

// Pick is Step for a process that is about to Choose.
func (w *World) Pick(p mem.ID, choice uint64) { w.step(p, choice, false) }

func (w *World) step(p mem.ID, choice uint64, delay bool) {
	a := w.procs[p-1].thread.next()
	w.woke = a.idle || w.woke && w.last == p && (a.local || w.unseen(p))
	w.last = p
	w.perform(p, choice, delay)
	w.coast(p)
}

// coast runs those of p's actions that no other process can affect or observe.
// A flush is one: taken early it covers the least, and a crash forgets it.
func (w *World) coast(p mem.ID) {
	for w.failure == "" {
		a := w.procs[p-1].thread.next()
		switch kind := a.op.Kind; {
		case a.label != "":
			return
		case kind == mem.OpFlush:
		case kind == mem.OpFence && w.budget.PowerLosses == 0:
		case kind == mem.OpLoad && w.owner(a.op.Addr) == p:
		case w.budget.Crashes == 0 && !w.byHand && w.unseen(p):
		default:
			return
		}
		w.perform(p, 0, false)
	}
}

// unseen reports whether p's next action is a store that only p's own crash can
// tell from no store. While power may fail, its order within its line matters too.
func (w *World) unseen(p mem.ID) bool {
	a := w.procs[p-1].thread.next()
	return w.budget.PowerLosses == 0 && a.label == "" && !w.Draining(p) &&
		(a.op.Kind == mem.OpStoreRelease || a.op.Kind == mem.OpStore) && w.owner(a.op.Addr) == p
}

func (w *World) owner(a mem.Addr) mem.ID {
	if w.scenario.Owner == nil {
		return 0
	}
	return w.scenario.Owner(a)
}

func (w *World) perform(p mem.ID, choice uint64, delay bool) {
	pr := &w.procs[p-1]
	a, result := pr.thread.next(), choice
	switch {
	case a.effect != nil:
		result = a.effect(w)
	case a.label == "":
		result = w.execute(p, a.op, delay)
		if w.scenario.OnOp != nil {
			w.scenario.OnOp(w, p, a.op, result)
		}
	}
	if w.trace != nil {
		w.trace.action(w, p, a, result)
	}
	if w.failure == "" {
		pr.thread = pr.thread.resume(result)
	}
}

func (w *World) execute(p mem.ID, op mem.Op, delay bool) uint64 {
	pr := &w.procs[p-1]
	if owner := w.owner(op.Addr); owner != 0 && owner != p && op.Kind != mem.OpFlush && op.Kind != mem.OpFence {
		w.Failf("p%d uses %s, which the scenario says only p%d does", p, w.name(op.Addr), owner)
	}
	switch op.Kind {
	case mem.OpLoad:
		for _, buffered := range slices.Backward(pr.buffer) {
			if buffered.Addr == op.Addr && buffered.Kind == mem.OpStoreRelease {
				return buffered.New
			}
		}
		return w.words[op.Addr]
	case mem.OpAwait:
		return truth(w.words[op.Addr] != op.Old)
	case mem.OpRing:
		if w.words[op.Addr] != op.Old {
			return 0 // only a load
		}
	case mem.OpFlush, mem.OpFence:
		if w.budget.PowerLosses == 0 {
			return 0 // and SFENCE, unlike MFENCE, lets later loads pass a store
		}
	default:
	}
	if op.Kind == mem.OpStoreRelease || op.Kind == mem.OpFlush {
		if delay || len(pr.buffer) != 0 {
			pr.buffer = append(slices.Clip(pr.buffer), op)
		} else {
			w.commit(p, op)
		}
		return 0
	}
	w.drainAll(p)
	if op.Kind == mem.OpFence {
		w.fence(p)
	}
	return w.locked(op)
}

func (w *World) locked(op mem.Op) uint64 {
	old := w.words[op.Addr]
	switch op.Kind {
	case mem.OpStore:
		w.store(op.Addr, op.New)
	case mem.OpSwap:
		w.store(op.Addr, op.New)
		return old
	case mem.OpCAS:
		if old == op.Old {
			w.store(op.Addr, op.New)
		}
		return truth(old == op.Old)
	case mem.OpArm:
		w.put(op.Addr, op.New)
	case mem.OpRing:
		w.put(op.Addr, 0)
	default:
	}
	return 0
}

// drain commits the oldest entry in p's store buffer.
func (w *World) drain(p mem.ID) {
	pr := &w.procs[p-1]
	w.commit(p, pr.buffer[0])
	pr.buffer = pr.buffer[1:]
}

// EnterKernel empties p's store buffer, as a system call does. It does not
// complete p's flushes, so that nothing comes to rely on that.
func (w *World) EnterKernel(p mem.ID) { w.drainAll(p) }

func (w *World) drainAll(p mem.ID) {
	for w.Draining(p) {
		w.drain(p)
	}
}

func (w *World) commit(p mem.ID, op mem.Op) {
	if op.Kind == mem.OpFlush {
		w.flush(p, op.Addr)
	} else {
		w.store(op.Addr, op.New)
	}
}

// Crash kills p, which starts its program again. The kernel empties its store
// buffer. Flushes that it had not fenced count for nothing.
func (w *World) Crash(p mem.ID) {
	w.drainAll(p)
	if w.trace != nil {
		w.trace.crash(w, p)
	}
	if w.scenario.OnCrash != nil {
		w.scenario.OnCrash(w, p)
	}
	for n := range w.dirty {
		w.dirty[n].flushers &^= 1 << (p - 1)
	}
	w.procs[p-1] = process{thread: w.procs[p-1].thread.restart()}
	if w.last == p {
		w.last, w.woke = 0, false
	}
	w.coast(p)
}

func truth(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}
