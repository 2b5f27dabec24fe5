package mutex

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

// The journal's entries are pending while the record is not clean and has their
// sequence number. So the store that clears the record is the commit, and a
// rollback must be over before a grant raises the sequence.

// unsettledWord, in level 2's line, is package readers'. It is not 0 from before a
// commit until that is durable.
const unsettledWord = mem.Line + adaptive.SpareWord + 1

// Unsettled reports whether power loss might undo a commit that has been handed over.
func (x *Mutex) Unsettled(m *mem.Mem) bool {
	return x.shape.Levels > 1 && m.Load(x.at+unsettledWord) != 0
}

// JournalPlace is journal.Place.
func (x *Mutex) JournalPlace() (at, room mem.Addr) { return x.journal.Place() }

// Protect saves parts of the data for the holder's section; see journal.Protect.
func (x *Mutex) Protect(m *mem.Mem, s *journal.Section, count int, part func(int) journal.Part) error {
	return x.journal.ProtectWith(m, s, x.Sequence(m), mem.Span{}, count, part)
}

// ConfirmWith is Confirm and Protect, as a rule under one barrier.
//
// Power loss can then keep entries whose sequence number it loses, and the next grant
// gets that number. So the first opener after a reboot voids them; see Prepare.
func (x *Mutex) ConfirmWith(m *mem.Mem, i mem.ID, s *journal.Section, count int, part func(int) journal.Part) error {
	// The entries overwrite the last section's, so its end must be durable already. And
	// Prepare passes over a mutex that seems never to have been granted.
	sequence := x.Sequence(m)
	if x.Unsettled(m) || x.Record(m) != held|Record(i) || x.First(sequence) {
		x.Confirm(m, i)
		return x.Protect(m, s, count, part)
	}
	// As in Confirm.
	m.Flush(mem.Step, x.Queue.Homes.At(i))
	err := x.journal.ProtectWith(m, s, sequence, x.RecordLine(), count, part)
	if !s.Active() {
		x.Confirm(m, i)
	}
	return err
}

// RecordLine returns the line of the holder record.
func (x *Mutex) RecordLine() mem.Span { return mem.Span{First: x.at, End: x.at + mem.Line} }

// Resume reads the holder's section back from the journal; see journal.Resume.
func (x *Mutex) Resume(m *mem.Mem, s *journal.Section) { x.journal.Resume(m, s, x.Sequence(m)) }

// Commit must come before the Unlock of a section that is Active.
func (x *Mutex) Commit(m *mem.Mem, s *journal.Section) { x.journal.Commit(m, s) }

// PendingParts returns what a rollback would write now, as far as the journal is
// readable. It only reads.
func (x *Mutex) PendingParts(m *mem.Mem) []journal.Part {
	if x.Record(m) == clean {
		return nil
	}
	return x.journal.Parts(m, x.Sequence(m))
}
