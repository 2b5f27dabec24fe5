package mutex

import (
	"cmp"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
)

// A sector that reads as zeros looks like a mutex that was never used, or like a section
// that protected nothing. So the record and the journal vouch for each other: a journal is
// sealed at its mutex's first grant and at every Protect, and an epoch is never 0 once the
// pool has been opened. In a copy that was taken while sections committed, a seal is ahead too.

func (x *Mutex) epochLost(m *mem.Mem) bool {
	return m.Load(format.EpochsWord) != 0 && x.journal.Blank(m)
}

func (x *Mutex) checkEpoch(m *mem.Mem) {
	if x.epochLost(m) {
		fault.Damaged("the start of a journal is lost, so its section cannot be rolled back", uint64(x.index))
	}
}

// witness is journal.Witness. Until a pool's first Prepare, an empty seal may be from before
// its sequence was set back.
func (x *Mutex) witness(m *mem.Mem) uint64 {
	return x.journal.Witness(m, m.Load(format.EpochsWord) != 0)
}

// Behind reports whether the record has lost sections. Those may have torn data under any mutex.
func (x *Mutex) Behind(m *mem.Mem) bool { return x.witness(m) > x.Sequence(m) }

// Doubtful reports whether there are entries, and no record to say if their section finished.
// If it did, sections under other mutexes may have changed the same parts since.
func (x *Mutex) Doubtful(m *mem.Mem) bool {
	return x.Malformed(m) && (x.journal.Begun(m, x.Sequence(m)) || x.entriesLost(m))
}

// Disown keeps Doubtful entries from being used. Mend must follow.
func (x *Mutex) Disown(m *mem.Mem) {
	if x.Doubtful(m) {
		m.Store(x.at+sequenceWord, x.Sequence(m)+1)
		m.Store(x.at+holderWord, uint64(abandoned|lost))
	}
}

// CheckJournal raises an error if the data may be torn with nothing to roll it back. It
// only reads, and the mutex may be in use.
func (x *Mutex) CheckJournal(m *mem.Mem) {
	if x.Behind(m) {
		fault.Damaged("a journal is ahead of its holder record, as after a lost sector or a copy of a pool in use", uint64(x.index))
	}
	if sequence := x.Sequence(m); x.Record(m) != clean {
		x.checkEpoch(m)
		x.journal.Check(m, sequence, func() bool { return x.Record(m) != clean && x.Sequence(m) == sequence })
	}
}

func (x *Mutex) entriesLost(m *mem.Mem) bool {
	return x.epochLost(m) || !x.journal.Intact(m, x.Sequence(m))
}

// HolderOfLostEntries returns the holder whose entries Mend would discard, or 0.
func (x *Mutex) HolderOfLostEntries(m *mem.Mem) mem.ID {
	if x.Malformed(m) || !x.entriesLost(m) {
		return 0
	}
	return x.Record(m).Holder()
}

// MarkLost keeps the mutex, if i holds it, from reporting a rollback before its next commit.
func (x *Mutex) MarkLost(m *mem.Mem, i mem.ID) {
	if !x.Malformed(m) && x.Record(m).Holder() == i {
		x.mark(m, lost)
		// Without this, power loss could erase the evidence and leave nobody told. Mend has the fence.
		m.Flush(mem.Record, x.at)
	}
}

// mendJournal keeps the pending entries if they are whole, and nothing else. Half
// a rollback would pass for a whole one.
func (x *Mutex) mendJournal(m *mem.Mem) {
	var keep journal.Pending
	switch r, sequence, witness := x.Record(m), x.Sequence(m), x.witness(m); {
	case witness > sequence:
		// Whether that section finished is not known, so its entries are not used.
		m.Store(x.at+holderWord, uint64(cmp.Or(r, abandoned)|lost))
		m.Store(x.at+sequenceWord, witness+1)
	case r == clean:
	case !x.entriesLost(m):
		keep = x.journal.Pending(m, sequence)
	default:
		m.Store(x.at+holderWord, uint64(r|lost))
	}
	// A holder may have been killed between its commit and the barrier. Without
	// these, power loss could make half-erased entries pending again.
	m.Flush(mem.Record, x.at)
	m.Fence(mem.Record)
	if x.journal.Erase(m, keep); x.epochLost(m) {
		x.journal.Void(m)
	}
}

// Unvouched reports whether the mutex has been granted and its journal does not show that, as
// after a resize or a migration.
func (x *Mutex) Unvouched(m *mem.Mem) bool {
	return x.Sequence(m) != 0 && x.journal.Witness(m, true) == 0
}

// Vouch seals a journal that has no entries. The record must be durable, and the caller
// its holder or alone. It returns the line that it has changed.
func (x *Mutex) Vouch(m *mem.Mem) mem.Span {
	x.journal.Seal(m, x.Sequence(m))
	at, _ := x.journal.Place()
	return mem.Span{First: at, End: at + 1}
}

// Prepare is the first opener's part in a pool with journals, after CheckJournal or Mend.
// moved says that power may have failed since the last open. If it returns a span, a
// barrier must cover that.
func (x *Mutex) Prepare(m *mem.Mem, moved bool) mem.Span {
	at, _ := x.journal.Place()
	r, sequence, blank := x.Record(m), x.Sequence(m), x.journal.Blank(m)
	if x.journal.Witness(m, true) > sequence {
		x.journal.Seal(m, sequence)
	}
	switch used := moved && sequence != 0; {
	case r != clean && blank, r.Abandoned() && x.journal.Begun(m, sequence):
		x.RollBack(m) // which a repair or a migration has left to do
	case blank, used && !r.Held():
		x.journal.Raise(m)
	case !used && m.Load(format.EpochsWord) != 0:
		return mem.Span{}
	}
	return mem.Span{First: at, End: at + 1} // an earlier opener may have been killed before its barrier
}
