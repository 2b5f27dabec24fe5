package mutex

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

// The holder record is two words in level 1's shared line, so it persists in
// order with the splitter and the arbitrator that grant it. The line's last word
// is the door.
const (
	holderWord   = adaptive.SpareWord     // durable: a Record
	sequenceWord = adaptive.SpareWord + 1 // durable: stored before holderWord
)

// Record is a value of the holder word:
//
//	bit  60      a repair has given up a rollback since the record was clean
//	bit  59      held: that of bit 13, but for this section alone
//	bits 58..46  held: one more than the index of the mutex whose journal its group uses, or 0
//	bits 45..32  held: the abandoned record that the holder inherited, or 0
//	bits 31..16  held: how often the holder has re-entered, modulo 2^16
//	bit  15      held: the holder is dead, and its section has been rolled back
//	bit  14      held: the slot in the inherited record must keep its name
//	bit  13      a rollback has put parts back since the record was clean
//	bit  12      abandoned
//	bit  11      held
//	bits 10..0   the slot; 0 in a section that an anonymous holder abandoned
type Record uint64

const (
	clean     Record = 0
	held      Record = 1 << mem.IDBits
	abandoned Record = held << 1
	reentry   Record = 1 << 16
	reentries Record = 0xffff * reentry

	rolledBack     Record = abandoned << 1
	pinned         Record = rolledBack << 1
	recovered      Record = pinned << 1
	inheritedShift        = 32
	inherited      Record = (rolledBack<<1 - 1) << inheritedShift
	leaderShift           = 46
	leader         Record = (1<<13 - 1) << leaderShift
	restored       Record = 1 << 59
	lost           Record = 1 << 60
	// history is all of a held record but who holds it.
	history = reentries | rolledBack | pinned | recovered | inherited | leader | restored | lost
)

// Slot returns the slot that the record names, or 0.
func (r Record) Slot() mem.ID { return mem.ID(r & mem.IDMask) }

// Holder returns the slot that holds the mutex, alive or dead, or 0.
func (r Record) Holder() mem.ID {
	if r&held == 0 {
		return 0
	}
	return r.Slot()
}

// Held is Holder() != 0, for a word that has not been validated.
func (r Record) Held() bool { return r&held != 0 }

// Abandoned reports whether the last section is unfinished and nobody's.
func (r Record) Abandoned() bool { return r&abandoned != 0 }

// RolledBack reports whether an unfinished section's protected parts were put back.
func (r Record) RolledBack() bool { return r&(rolledBack|lost) == rolledBack }

// Entry returns what tells one entry of a holder from its next. Others may change the
// rest of a dead holder's record.
func (r Record) Entry() Record { return r & (reentries | held | mem.IDMask) }

// undone returns the record that the holder's Undo would leave.
func (r Record) undone() Record { return r.inheritedRecord() | r&lost }

// inheritedRecord returns the record that the holder's grant replaced.
func (r Record) inheritedRecord() Record { return r & inherited >> inheritedShift }

func (x *Mutex) valid(r Record) bool {
	if r.Slot() > x.Queue.Homes.Len {
		return false
	}
	if r&held == 0 {
		return r == clean || r&^(rolledBack|lost|mem.IDMask) == abandoned
	}
	return r&^(history|mem.IDMask) == held && r.Slot() != 0 && r.inheritedRecord()&held == 0 && x.valid(r.inheritedRecord())
}

// Record reads the holder word.
func (x *Mutex) Record(m *mem.Mem) Record {
	r := Record(m.Load(x.at + holderWord))
	if r != clean && !x.valid(r) {
		fault.Damaged("a holder record is malformed", uint64(r))
	}
	return r
}

// mark sets bits of a record that Disinherit may be changing.
func (x *Mutex) mark(m *mem.Mem, bits Record) Record {
	for {
		if r := x.Record(m); m.CAS(x.at+holderWord, uint64(r), uint64(r|bits)) {
			return r | bits
		}
	}
}

// HolderWord returns the address of the Record.
func (x *Mutex) HolderWord() mem.Addr { return x.at + holderWord }

// Sequence reads the latest fencing token.
func (x *Mutex) Sequence(m *mem.Mem) uint64 { return m.Load(x.at + sequenceWord) }

// Named reads the holder word along with the name of its slot. If the mutex
// changes hands meanwhile, the name is the one that the slot has now.
func (x *Mutex) Named(m *mem.Mem) (Record, string) {
	for {
		sequence, r := x.Sequence(m), x.Record(m)
		if r.Slot() == 0 {
			return r, ""
		}
		if name, ok := x.roster.Name(m, r.Slot()); ok {
			return r, name
		}
		// A slot is not renamed while a record names it.
		if x.Record(m) == r && x.Sequence(m) == sequence {
			fault.Damaged("a holder's name is unreadable", uint64(r))
		}
	}
}
