// Package mutex adds to the adaptive lock what users see of it: who holds it,
// whether the last critical section finished, and a fencing token.
//
//	         Lock                 Abandon, or takeover
//	clean ---------> held(i) -------------------------> abandoned(i)
//	      <---------  |   ^  <-------------------------
//	        Unlock    '---'        Lock, by anyone: Interrupted
//	           Lock by i after a crash: Interrupted, same Sequence
//
// Invariants: while the record is held(i), i holds the adaptive lock; only the
// lock's holder writes the record. A request that holds the lock and is not in the
// record never began a critical section, or has ended it, so anyone who has the
// right to drive it may simply release it. An abandoned section has been rolled back,
// and so has every other that its holder died in; see [Mutex.Recover].
package mutex

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/slots/roster"
)

// Mutex is the position of one mutex in memory. It starts as zeros.
type Mutex struct {
	Queue adaptive.Lock
	// Floor is the least token of a new grant. It is the same in every process.
	Floor uint64

	index   int
	at      mem.Addr
	shape   adaptive.Shape
	roster  roster.Roster
	journal *journal.Journal
}

// New lays out a mutex at a line boundary.
func New(index int, at mem.Addr, shape adaptive.Shape, names roster.Roster, log *journal.Journal) *Mutex {
	return &Mutex{Queue: adaptive.New(at, shape), index: index, at: at, shape: shape, roster: names, journal: log}
}

// Grant is what a new holder learns. In this order it is four words, which the
// compiler keeps in registers.
type Grant struct {
	Interrupted bool
	RolledBack  bool
	Previous    string
	Sequence    uint64
}

// Lock makes i the holder, or returns false if a wait was stopped. Queue.Recover
// must come first unless i's last call returned true to this thread of control.
func (x *Mutex) Lock(m *mem.Mem, i mem.ID) (Grant, bool) {
	if !x.Queue.Enter(m, i) {
		return Grant{}, false
	}
	return x.Hold(m, i), true
}

// Hold is the rest of Lock, for a slot that has been through Queue.Enter.
func (x *Mutex) Hold(m *mem.Mem, i mem.ID) Grant {
	g := x.Take(m, i)
	x.Confirm(m, i)
	return g
}

// Take is Hold without its barrier. Confirm, ConfirmWith or a Group's must follow before
// the section begins, and before the mutex is released.
func (x *Mutex) Take(m *mem.Mem, i mem.ID) Grant {
	g, was, now := Grant{Sequence: x.Sequence(m)}, x.Record(m), held|Record(i)
	if was != clean {
		g.Interrupted = true
		_, g.Previous = x.Named(m)
		if holder := was.Holder(); holder != 0 && holder != i {
			fault.Damaged("the lock was granted while another slot is its holder", uint64(was))
		} else if holder == i {
			was = x.RollBack(m)
		}
		g.RolledBack = was.RolledBack()
		now |= x.inherit(was, g.Previous)
	}
	if was.Holder() == 0 {
		g.Sequence = max(g.Sequence+1, x.Floor)
		m.StoreRelease(x.at+sequenceWord, g.Sequence)
	} else {
		x.Stats().Interrupted(m)
		now |= (was + reentry) & reentries // others start to count our death anew
	}
	m.StoreRelease(x.at+holderWord, uint64(now))
	return g
}

// Confirm makes what Take has stored durable.
func (x *Mutex) Confirm(m *mem.Mem, i mem.ID) {
	sequence := x.Sequence(m)
	// The first holder may have died before its seal.
	unsealed := x.First(sequence) || Record(m.Load(x.at+holderWord))&inherited != 0
	// Without this, power loss in the critical section would count as an unsafe
	// failure: the filter would forget that we had passed it.
	m.Flush(mem.Step, x.Queue.Homes.At(i))
	// Without these, it would let another in first, and not tell them.
	m.Flush(mem.Record, x.at)
	m.Fence(mem.Record)
	if unsealed {
		x.journal.Seal(m, sequence)
	}
}

// First reports whether a grant with that token may be the mutex's first.
func (x *Mutex) First(sequence uint64) bool { return sequence <= max(x.Floor, 1) }

// Latest describes the last section, to a reader.
func (x *Mutex) Latest(m *mem.Mem) Grant {
	r, name := x.Named(m)
	if r.Holder() != 0 {
		fault.Damaged("the lock was granted while another slot is its holder", uint64(r))
	}
	return Grant{Interrupted: r != clean, Previous: name, Sequence: x.Sequence(m), RolledBack: r.RolledBack()}
}

// Unlock ends i's critical section.
func (x *Mutex) Unlock(m *mem.Mem, i mem.ID) { x.leave(m, i, clean) }

// Abandon rolls i's section back, releases the lock and leaves the section interrupted. With
// the right to drive a dead holder's request, and after Queue.Recover, it is a takeover.
func (x *Mutex) Abandon(m *mem.Mem, i mem.ID) {
	r, name := x.Named(m)
	if r&recovered == 0 {
		r = x.RollBack(m) // now, since the caller may go on to unlock others that these parts are under
	}
	mark := abandoned | r&(rolledBack|lost)
	// With no name to report, the record need not keep the slot from reuse.
	if name != "" {
		mark |= Record(i)
	}
	x.Stats().Interrupted(m)
	x.leave(m, i, mark)
}

func (x *Mutex) leave(m *mem.Mem, i mem.ID, mark Record) {
	x.handOver(m, i, mark)
	// The barrier comes after the hand-over, so the next holder does not wait for
	// it. Without this flush, power loss would bring back a request that has
	// finished, and its successor would wait for a process that need not return.
	m.Flush(mem.Step, x.Queue.Homes.At(i))
	// Without these, it would report a finished section as interrupted.
	m.Flush(mem.Record, x.at)
	m.Fence(mem.Record)
}

func (x *Mutex) handOver(m *mem.Mem, i mem.ID, mark Record) {
	if was := m.Load(x.at + holderWord); Record(was)&^history != held|Record(i) {
		fault.Damaged("the holder record changed under its holder", was)
	}
	m.StoreRelease(x.at+holderWord, uint64(mark))
	x.Queue.Exit(m, i)
	x.WakeHead(m)
}
