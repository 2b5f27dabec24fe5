// Package journal is one mutex's undo log. A critical section saves the old bytes
// of a part of the data here, and then changes the part in place.
//
//	Protect:  append entries, barrier
//	Commit:   flush their parts, barrier; the holder record then turns clean
//	Restore:  write the old bytes back, youngest entry first, barrier
//	Void:     raise the epoch, barrier
//
// The log has no length that a second barrier would have to publish. It ends at
// the first entry whose checksum is wrong, and the checksums are chained from the
// section's sequence number and the epoch. So a commit writes nothing here: the
// next grant raises the sequence. A re-entry does not, which is why there is an epoch.
//
// Invariants: a part changes only after its entry is durable; no two sections
// have the same sequence and epoch; only the lock's holder writes the journal.
package journal

import (
	"slices"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// The journal's first line. The seal says how much of the log is known to be
// durable, which tells damage from an entry that was never finished. It is
// stored after a barrier and needs none of its own.
const (
	epochWord        mem.Addr = iota // durable
	sealSequenceWord                 // hint: the section that the seal is about
	sealLengthWord                   // hint: in words; stored before sealSequenceWord
)

// Journal is the position of one journal in memory. It starts as zeros.
type Journal struct {
	at, log  mem.Addr
	room     mem.Addr // words of log; 0 if the pool has no journals
	data     mem.Addr
	dataSize int
}

// Words returns the space that a journal takes if it can hold one part of size bytes.
func Words(size int) mem.Addr {
	if size == 0 {
		return 0
	}
	return mem.Line + Part{Size: size}.cost()
}

// New lays out a journal at a line boundary, for dataSize bytes of data.
func New(at mem.Addr, size int, data mem.Addr, dataSize int) *Journal {
	return &Journal{at: at, log: at + mem.Line, room: max(Words(size), mem.Line) - mem.Line, data: data, dataSize: dataSize}
}

// Pending is the entries of a section that has not finished, oldest first.
type Pending []mem.Addr

// Pending reads the entries of the section with that sequence number. It raises an
// error if some are missing that had been made durable.
func (j *Journal) Pending(m *mem.Mem, sequence uint64) (entries Pending) {
	if end, whole := j.scan(m, sequence, func(at mem.Addr) { entries = append(entries, at) }); !whole {
		damaged(end)
	}
	return entries
}

func damaged(end mem.Addr) {
	fault.Damaged("a journal's entry is unreadable, so its section cannot be rolled back", uint64(end.Bytes()))
}

// scan visits a section's valid entries, and returns their length and whether that
// reaches the seal.
func (j *Journal) scan(m *mem.Mem, sequence uint64, visit func(at mem.Addr)) (end mem.Addr, whole bool) {
	if j.room == 0 {
		return 0, true
	}
	sum, sealed := seed(sequence, m.Load(j.at+epochWord)), uint64(0)
	if m.Load(j.at+sealSequenceWord) == sequence {
		sealed = m.Load(j.at + sealLengthWord)
	}
	for {
		next, nextSum, ok := j.verify(m, end, sum)
		if !ok {
			return end, uint64(end) >= sealed
		}
		visit(j.log + end)
		end, sum = next, nextSum
	}
}

// Restore puts the parts back. It may be interrupted and run again.
func (j *Journal) Restore(m *mem.Mem, entries Pending) {
	for _, at := range slices.Backward(entries) {
		j.restore(m, at)
	}
	// Without these, power loss could void the entries and keep the changes.
	m.FlushSpans(mem.Record, len(entries), func(n int) mem.Span { return j.span(j.part(m, entries[n])) })
	m.Fence(mem.Record)
}

// Void ends the validity of all entries. It must follow every interrupted section,
// even one that seems to have none: a Void may have been killed before its barrier.
func (j *Journal) Void(m *mem.Mem) {
	if j.room == 0 {
		return
	}
	j.Raise(m)
	// Without these, power loss could bring back the old entries in place of a
	// re-entry's own.
	m.Flush(mem.Record, j.at)
	m.Fence(mem.Record)
}

// Raise is Void without its barrier, which must cover the journal's first line.
func (j *Journal) Raise(m *mem.Mem) {
	m.StoreRelease(j.at+sealLengthWord, 0)
	m.StoreRelease(j.at+epochWord, m.Load(j.at+epochWord)+1)
}

// Blank reports whether the epoch has never been raised, or has been lost.
func (j *Journal) Blank(m *mem.Mem) bool { return j.room != 0 && m.Load(j.at+epochWord) == 0 }

// Begun reports whether the section with that sequence number has an entry.
func (j *Journal) Begun(m *mem.Mem, sequence uint64) bool {
	if j.room == 0 {
		return false
	}
	_, _, valid := j.verify(m, 0, seed(sequence, m.Load(j.at+epochWord)))
	return valid
}

// Witness returns a sequence number that the holder record has reached durably, since
// a seal is stored after that. So are entries, in a mutex's first section. Unless empty is
// set it ignores a seal of no entries.
func (j *Journal) Witness(m *mem.Mem, empty bool) (sequence uint64) {
	if j.room == 0 {
		return 0
	}
	if m.Load(j.log+sizeWord) != 0 {
		sequence = 1
	}
	if empty || m.Load(j.at+sealLengthWord) != 0 {
		sequence = max(sequence, m.Load(j.at+sealSequenceWord))
	}
	return sequence
}

// Seal says that the section with that sequence number is durable, and has no entries yet.
func (j *Journal) Seal(m *mem.Mem, sequence uint64) {
	if j.room != 0 {
		m.StoreRelease(j.at+sealLengthWord, 0)
		m.StoreRelease(j.at+sealSequenceWord, sequence)
	}
}

// Parts returns those of a section's entries that are valid now.
func (j *Journal) Parts(m *mem.Mem, sequence uint64) (parts []Part) {
	j.scan(m, sequence, func(at mem.Addr) {
		if p, ok := j.read(m, at); ok {
			parts = append(parts, p)
		}
	})
	return parts
}

// Check raises an error if a section's entries are damaged. It only reads, and
// the section may be going on: current reports whether it is still the unfinished one.
func (j *Journal) Check(m *mem.Mem, sequence uint64, current func() bool) {
	if j.room == 0 {
		return
	}
	epoch := m.Load(j.at + epochWord)
	if end, whole := j.scan(m, sequence, func(mem.Addr) {}); !whole && m.Load(j.at+epochWord) == epoch && current() {
		damaged(end)
	}
}

// Intact reports whether Pending would succeed.
func (j *Journal) Intact(m *mem.Mem, sequence uint64) bool {
	_, whole := j.scan(m, sequence, func(mem.Addr) {})
	return whole
}

// Erase zeroes the journal, all but the entries to keep. Where power loss or damage
// has set the sequence or the epoch back, old entries would otherwise become valid
// again. Nobody else may be using the mutex.
func (j *Journal) Erase(m *mem.Mem, keep Pending) {
	if j.room == 0 {
		return
	}
	from := j.log
	if len(keep) != 0 {
		last := keep[len(keep)-1]
		from = last + j.part(m, last).cost()
	}
	for a := from; a < j.log+j.room; a++ {
		if m.Load(a) != 0 {
			m.StoreRelease(a, 0)
		}
	}
	// Without these, power loss could keep the start of a damaged log and lose its
	// seal, and half a rollback would pass for a whole one.
	m.FlushSpans(mem.Record, 1, func(int) mem.Span { return mem.Span{First: j.at, End: j.log + j.room} })
	m.Fence(mem.Record)
	if len(keep) == 0 && m.Load(j.at+sealLengthWord) != 0 {
		j.Void(m)
	}
}
