package mutex

import "github.com/pmlock/pmlock/internal/mem"

// Stamp is the holder record as it is stored, sound or not. Every grant, re-entry,
// release and takeover changes it.
type Stamp struct {
	sequence uint64
	record   Record
}

// Stamp reads the mutex's. The sequence comes last: if it is that of an earlier Stamp, the
// record is not a later section's that looks the same.
func (x *Mutex) Stamp(m *mem.Mem) Stamp {
	record := Record(m.Load(x.at + holderWord))
	return Stamp{record: record, sequence: x.Sequence(m)}
}

// Quiet follows the reading of s. It reports whether nobody can change the data without
// first changing that Stamp. driven tells whether somebody has the right to drive a slot.
func (x *Mutex) Quiet(m *mem.Mem, s Stamp, driven func(mem.ID) bool) bool {
	// A grant raises the sequence before it writes the record, and in between shows only in
	// the arbitrator. If it stops there, its next try raises the sequence again.
	left, right := x.Queue.Levels[0].Arbitrator.Wants()
	for _, i := range []mem.ID{s.record.Holder(), mem.ID(m.Load(left) & mem.IDMask), mem.ID(m.Load(right) & mem.IDMask)} {
		if i != 0 && driven(i) {
			return false
		}
	}
	// One that went on to write the record before it died would re-enter under this sequence.
	return x.Stamp(m) == s
}

// CopyFrom gives x, in a pool that nobody uses, the Stamp of another pool's mutex, with the
// name and the journal that go with it. The name keeps its slot.
func (x *Mutex) CopyFrom(m *mem.Mem, from *Mutex, fromMem *mem.Mem, s Stamp) {
	m.Set(x.at+sequenceWord, s.sequence)
	m.Set(x.at+holderWord, uint64(s.record))
	if names, i := from.roster.Entries, s.record.Slot(); i-1 < names.Len {
		m.CopyFrom(x.roster.Entries.At(i), fromMem, names.At(i), names.Stride)
	}
	x.journal.CopyFrom(m, from.journal, fromMem, s.record != clean)
}

// FinishCopy follows state.RecoverAll. It leaves an unfinished section rolled back, and to
// whoever comes next.
func (x *Mutex) FinishCopy(m *mem.Mem) {
	if i := x.RollBack(m).Holder(); i != 0 {
		x.Queue.Enter(m, i) // alone, so it does not wait
		x.Abandon(m, i)
	}
}
