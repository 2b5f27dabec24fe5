package mutex

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
)

// The journal's entries are pending while the record is not clean and has their
// sequence number. So the store that clears the record is the commit, and a
// rollback must be over before a grant raises the sequence.

// Protect saves parts of the data for the holder's section; see journal.Protect.
func (x *Mutex) Protect(m *mem.Mem, s *journal.Section, count int, part func(int) journal.Part) error {
	return x.journal.Protect(m, s, x.Sequence(m), count, part)
}

// Resume reads the holder's section back from the journal; see journal.Resume.
func (x *Mutex) Resume(m *mem.Mem, s *journal.Section) { x.journal.Resume(m, s, x.Sequence(m)) }

// Commit must come before the Unlock of a section that is Active.
func (x *Mutex) Commit(m *mem.Mem, s *journal.Section) { x.journal.Commit(m, s) }

// Undo puts back what i's section protected, releases the lock, and leaves the
// record as that section found it.
func (x *Mutex) Undo(m *mem.Mem, i mem.ID) {
	x.Pin(m, i)
	if entries := x.journal.Pending(m, x.Sequence(m)); len(entries) != 0 {
		x.rollBack(m, x.Record(m), entries)
	}
	x.leave(m, i, x.Record(m).heritage())
}

// RollBack puts back what an unfinished section protected, if that is still to
// do, and returns the record. The section stays unfinished, and its own. The caller
// holds the queue lock, and need not be the recorded holder. If it dies, whoever
// comes next starts again.
func (x *Mutex) RollBack(m *mem.Mem) Record {
	r := x.Record(m)
	if r == clean {
		return r
	}
	return x.rollBack(m, r, x.journal.Pending(m, x.Sequence(m)))
}

func (x *Mutex) rollBack(m *mem.Mem, r Record, entries journal.Pending) Record {
	if len(entries) != 0 {
		r |= rolledBack
		m.StoreRelease(x.at+holderWord, uint64(r))
		// Without this, power loss could leave the entries void and nobody told.
		// Restore has the fence.
		m.Flush(mem.Record, x.at)
		x.journal.Restore(m, entries)
	}
	x.journal.Void(m)
	return r
}

// checkJournal raises an error if an unfinished section could not be rolled back.
func (x *Mutex) checkJournal(m *mem.Mem) {
	if sequence := x.Sequence(m); x.Record(m) != clean {
		x.journal.Check(m, sequence, func() bool { return x.Record(m) != clean && x.Sequence(m) == sequence })
	}
}

// mendJournal keeps the pending entries if they are whole, and nothing else. Half
// a rollback would pass for a whole one.
func (x *Mutex) mendJournal(m *mem.Mem) {
	var keep journal.Pending
	switch r, sequence := x.Record(m), x.Sequence(m); {
	case r == clean:
	case x.journal.Intact(m, sequence):
		keep = x.journal.Pending(m, sequence)
	default:
		m.Store(x.at+holderWord, uint64(r&^rolledBack))
	}
	// A holder may have been killed between its commit and the barrier. Without
	// these, power loss could make half-erased entries pending again.
	m.Flush(mem.Record, x.at)
	m.Fence(mem.Record)
	x.journal.Erase(m, keep)
}
