package tests

import (
	"sync/atomic"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/tests/internal/bank"
)

const (
	stormWorkers = 8
	stormMutexes = 3
)

// violation is a broken promise of the lock.
type violation int

const (
	twoHolders violation = iota
	enteredBeforeReentry
	missedInterruption
	falseInterruption
	wrongPrevious
	wrongSequence
	unbalancedBooks
	notAllOrNothing
	violations
)

func (v violation) String() string {
	return [violations]string{"two holders", "entry between a holder's death and its re-entry", "missed Interrupted",
		"false Interrupted", "wrong Previous", "wrong Sequence", "unbalanced books", "a section not rolled back, or not committed"}[v]
}

// life numbers the processes of a storm. A worker's lives rise, and none is 0.
type life uint32

func (l life) worker() int { return int(l % stormWorkers) }

// entry is a grant as its holder saw it, in one word so that a kill cannot split it.
type entry uint64

const (
	lifeBits       = 23
	open     entry = 1 << lifeBits // its section has not ended
)

func newEntry(sequence uint64, l life) entry { return entry(sequence)<<(lifeBits+1) | open | entry(l) }
func (e entry) sequence() uint64             { return uint64(e >> (lifeBits + 1)) }
func (e entry) life() life                   { return life(e & (open - 1)) }

// witness is the data area of a storm's pool. It judges the lock by atomic
// operations of its own, and never relies on it.
type witness struct {
	banks   [stormMutexes][bank.Size]byte
	mutexes [stormMutexes]struct {
		last     atomic.Uint64 // an entry
		finished atomic.Uint64 // the Sequence of a section whose Unlock has returned
	}
	workers [stormWorkers]struct {
		attached atomic.Uint32 // its latest life to get that far
		doomed   atomic.Uint32 // its latest life to be sent SIGKILL, stored first
		asking   [stormMutexes]atomic.Bool
		passages atomic.Uint64
	}
	found                 [violations]atomic.Uint64
	interruptions, gaveUp atomic.Uint64
	closing               atomic.Bool
	stamps                [stormMutexes][8]byte // protected: the entry of the last section that counts
	rollbacks, reads      atomic.Uint64
}

func (w *witness) count(v violation) *atomic.Uint64 { return &w.found[v] }

func (w *witness) expect(ok bool, otherwise violation) {
	if !ok {
		w.count(otherwise).Add(1)
	}
}

// enter judges a grant. name is "" if workers are anonymous. mayReenter says that
// the worker died between calling Lock and the return of Unlock, and has not been
// in since.
func (w *witness) enter(index int, me life, name string, mayReenter bool, g locks.Grant) entry {
	m, mine := &w.mutexes[index], newEntry(g.Sequence, me)
	last := entry(m.last.Swap(uint64(mine)))
	lastDied := last != 0 && uint32(last.life()) <= w.workers[last.life().worker()].doomed.Load()
	reentry := name != "" && last.life().worker() == me.worker() && g.Interrupted

	if last&open != 0 {
		w.expect(lastDied, twoHolders)
		w.expect(!lastDied || name == "" || last.life().worker() == me.worker(), enteredBeforeReentry)
		w.expect(g.Interrupted, missedInterruption)
		w.expect(!reentry || g.Sequence == last.sequence(), wrongSequence)
	}
	w.expect(g.Sequence > last.sequence() || reentry && g.Sequence == last.sequence(), wrongSequence)
	if !g.Interrupted {
		w.expect(g.Previous == "", wrongPrevious)
		return mine
	}
	w.interruptions.Add(1)
	w.expect(g.Previous == name, wrongPrevious)
	w.expect(name == "" || mayReenter, falseInterruption)
	// The section in question may be one whose holder died before it got here.
	unfinished := g.Sequence
	if name == "" {
		unfinished--
	}
	if unfinished == last.sequence() {
		w.expect(lastDied && m.finished.Load() != unfinished, falseInterruption)
	}
	return mine
}

// read judges a grant in shared mode, and the time that look takes.
func (w *witness) read(index int, g locks.Grant, look func()) {
	m := &w.mutexes[index]
	last := entry(m.last.Load())
	if last&open != 0 {
		w.expect(uint32(last.life()) <= w.workers[last.life().worker()].doomed.Load(), twoHolders)
		w.expect(g.Interrupted, missedInterruption)
	}
	w.expect(g.Sequence >= last.sequence(), wrongSequence)
	w.expect(!g.Interrupted || m.finished.Load() != g.Sequence, falseInterruption)
	look()
	w.expect(entry(m.last.Load()) == last, twoHolders)
	w.reads.Add(1)
}

func (w *witness) leave(index int, mine entry) {
	w.expect(w.mutexes[index].last.CompareAndSwap(uint64(mine), uint64(mine&^open)), twoHolders)
}

// verdict counts the violations so far, by name.
func (w *witness) verdict() map[string]uint64 {
	counts := map[string]uint64{}
	for v := range violations {
		if n := w.count(v).Load(); n > 0 {
			counts[v.String()] = n
		}
	}
	return counts
}

func (w *witness) passages() (total uint64) {
	for i := range w.workers {
		total += w.workers[i].passages.Load()
	}
	return total
}
