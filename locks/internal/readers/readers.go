// Package readers is shared mode. A reader marks its own line and then looks for a
// writer; a writer takes the paper's lock and then waits for the marks to clear.
// A summary word says which groups of slots may have a reader, so a writer scans only
// those, and none where nobody reads, much as in Dice and Kogan's BRAVO (USENIX ATC 2019).
//
//	bit  63      scanning: a writer is scanning, and no reader has come since it began
//	bits 31..0   one for each group
//
// A reader sets its group's bit and clears scanning. A writer sets scanning, and after
// a scan that found no mark it clears the word, unless that has changed.
//
// Invariant: a reader that is inside has a mark, and its group's bit is set. It saw that
// bit without scanning after making its mark, so any scan that could clear the bit sees it.
//
// A reader changes nothing, so no word here is flushed: after power loss every mark
// is a dead participant's. But they decide who holds, so they are not hints.
package readers

import (
	"math/bits"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

const (
	scanning  = 1 << 63
	groupBits = 5 // there are at most 2⁵ groups
)

// Set is the position of one mutex's readers in memory. It starts as zeros.
type Set struct {
	x       *mutex.Mutex
	summary mem.Addr
	// unsettled is the sequence of a section whose commit may not be durable yet, or 0.
	unsettled mem.Addr
	marks     mem.Array
	shift     int // a group is 2^shift slots in a row: two, or as many more as it takes
	// Where a writer shows: at the last arbitrator, in the first filter, in the record.
	left, right, tail, holder mem.Addr
}

// New returns the readers of x. They take two words at shared, and one for each slot.
func New(x *mutex.Mutex, shared mem.Addr, marks mem.Array) Set {
	first := &x.Queue.Levels[0]
	s := Set{x: x, summary: shared, unsettled: shared + 1, marks: marks, tail: first.Filter.Tail, holder: x.HolderWord()}
	s.shift = bits.Len(uint(marks.Len-1)>>groupBits | 1)
	s.left, s.right = first.Arbitrator.Wants()
	return s
}

// A mark:
//
//	bits 63..32  the Tag of the slot's participant, or 0
//	bit  31      barred: no reader may be added
//	bits 30..0   how many readers it has
const (
	barred    = 1 << 31
	countMask = barred - 1
	tagShift  = 32
)

// Tag tells a participant's mark from that of the slot's next one. Mark, Announced,
// Unmark and WriterWaits store to no word that lacks it. So they may race with Close,
// and a read passage needs no guard but its own two locked instructions.
type Tag uint32

func (t Tag) word() uint64 { return uint64(t) << tagShift }

// Mark counts one more reader in slot i, unless the mark is not ready for that. The
// reader is inside once Announced and Open, or Confirm, say so.
func (s *Set) Mark(m *mem.Mem, i mem.ID, tag Tag) bool {
	for at := s.marks.At(i); ; {
		word := m.Load(at)
		if word-tag.word() >= countMask {
			return false
		}
		if m.CAS(at, word, word+1) { // pairs with a writer's arbitrator
			return true
		}
	}
}

// Announced follows Mark, and Open follows it. If either returns false, Confirm or Unmark must follow.
func (s *Set) Announced(m *mem.Mem, i mem.ID) bool {
	group := s.group(i)
	return m.Load(s.summary)&(scanning|group) == group
}

// Shift is the binary logarithm of how many slots a group has.
func (s *Set) Shift() int { return s.shift }

func (s *Set) group(i mem.ID) uint64 { return 1 << ((i - 1) >> (s.shift & 31) & 31) }

// announce follows Mark.
func (s *Set) announce(m *mem.Mem, i mem.ID) {
	for {
		was := m.Load(s.summary)
		if now := was&^scanning | s.group(i); now == was || m.CAS(s.summary, was, now) {
			return
		}
	}
}

// Confirm follows Mark, and undoes it if there is a writer, or work for Join.
func (s *Set) Confirm(m *mem.Mem, i mem.ID, tag Tag) bool {
	s.announce(m, i)
	if s.Open(m) {
		return true
	}
	s.Leave(m, i, tag)
	return false
}

// TryEnter is Mark and Confirm, for a participant that is alive on this mutex.
func (s *Set) TryEnter(m *mem.Mem, i mem.ID, tag Tag) bool {
	s.enrol(m, i, tag)
	return s.Mark(m, i, tag) && s.Confirm(m, i, tag)
}

func (s *Set) enrol(m *mem.Mem, i mem.ID, tag Tag) {
	if word := m.Load(s.marks.At(i)); Tag(word>>tagShift) != tag {
		m.CAS(s.marks.At(i), word, tag.word()) // if it fails, another goroutine has done it
	}
}

// Open reports whether a reader could enter now.
func (s *Set) Open(m *mem.Mem) bool {
	// In this order: a writer leaves the arbitrator after its last store to the others.
	return m.Load(s.left)|m.Load(s.right)|m.Load(s.tail) == 0 && !mutex.Record(m.Load(s.holder)).Held() && m.Load(s.unsettled) == 0
}

// Join adds a reader to slot i, which holds the paper's lock and is not the recorded
// holder, and releases that lock.
func (s *Set) Join(m *mem.Mem, i mem.ID, tag Tag) mutex.Grant {
	x := s.x
	grant := x.Latest(m)
	if m.Load(s.unsettled) != 0 {
		// Without these, power loss could roll back a commit that we have read.
		m.Flush(mem.Record, x.Door())
		m.Fence(mem.Record)
		m.Store(s.unsettled, 0)
	}
	if !s.Add(m, i, tag) {
		fault.Damaged("a slot's readers cannot be counted", m.Load(s.marks.At(i)))
	}
	x.Queue.Exit(m, i)
	x.WakeHead(m)
	return grant
}

// Add counts a reader in slot i, which holds the paper's lock, unless the mark is barred.
// The next writer waits for it.
func (s *Set) Add(m *mem.Mem, i mem.ID, tag Tag) bool {
	if s.enrol(m, i, tag); !s.Mark(m, i, tag) {
		return false
	}
	s.announce(m, i)
	return true
}

// Unmark counts one reader less in slot i, or returns false if it has none. If
// WriterWaits, WakeWriter must follow.
func (s *Set) Unmark(m *mem.Mem, i mem.ID, tag Tag) bool {
	for at := s.marks.At(i); ; {
		word := m.Load(at)
		if Tag(word>>tagShift) != tag || word&countMask == 0 {
			return false
		}
		if m.CAS(at, word, word-1) { // pairs with the writer's Listen
			return true
		}
	}
}

// WriterWaits reports whether a writer may be waiting for readers to leave.
func (s *Set) WriterWaits(m *mem.Mem) bool {
	return m.Load(s.left)|m.Load(s.right) != 0
}

// Leave is Unmark and what must follow.
func (s *Set) Leave(m *mem.Mem, i mem.ID, tag Tag) {
	if s.Unmark(m, i, tag) {
		s.WakeWriter(m)
	}
}

// Bar lets slot i have no more readers, and reports whether it has any now.
func (s *Set) Bar(m *mem.Mem, i mem.ID, tag Tag) (reading bool) {
	for at := s.marks.At(i); ; {
		word := m.Load(at)
		if Tag(word>>tagShift) != tag {
			return false
		}
		if m.CAS(at, word, word|barred) {
			return word&countMask != 0
		}
	}
}

// Wipe clears the mark of a slot whose participant is gone, or is closing. No other
// can have taken the slot.
func (s *Set) Wipe(m *mem.Mem, i mem.ID) {
	if m.Load(s.marks.At(i)) != 0 {
		m.Store(s.marks.At(i), 0)
		s.WakeWriter(m)
	}
}

// WakeWriter makes a writer look at the marks again.
func (s *Set) WakeWriter(m *mem.Mem) {
	for _, want := range [...]mem.Addr{s.left, s.right} {
		if i := mem.ID(m.Load(want) & mem.IDMask); i-1 < s.marks.Len {
			m.Wake(s.x.Bells().At(i))
		}
	}
}

// Reads reports whether slot i has a reader.
func (s *Set) Reads(m *mem.Mem, i mem.ID) bool { return m.Load(s.marks.At(i))&countMask != 0 }

// Possible reports whether there may be a reader.
func (s *Set) Possible(m *mem.Mem) bool { return m.Load(s.summary) != 0 }

// Present reports whether there is a reader, alive or dead.
func (s *Set) Present(m *mem.Mem) bool { return s.After(m, 0) != 0 }

// After returns the first slot after i that has a reader, or 0.
func (s *Set) After(m *mem.Mem, i mem.ID) mem.ID { return s.after(m, m.Load(s.summary), i) }

func (s *Set) after(m *mem.Mem, summary uint64, i mem.ID) mem.ID {
	passed := i >> s.shift
	for groups := uint32(summary) >> passed << passed; groups != 0; groups &= groups - 1 {
		before := mem.ID(bits.TrailingZeros32(groups)) << s.shift
		for slot, last := max(i, before)+1, min(before+1<<s.shift, s.marks.Len); slot <= last; slot++ {
			if s.Reads(m, slot) {
				return slot
			}
		}
	}
	return 0
}

// Gone is for the holder of the paper's lock. It reports whether all readers have
// left, for which it polls up to spins times.
func (s *Set) Gone(m *mem.Mem, spins int) bool {
	summary := m.Load(s.summary)
	for !m.CAS(s.summary, summary, summary|scanning) {
		summary = m.Load(s.summary)
	}
	for i := s.after(m, summary, 0); i != 0; i = s.after(m, summary, i-1) {
		if spins == 0 {
			return false
		}
		spins--
		mem.Pause()
	}
	m.CAS(s.summary, summary|scanning, 0) // if it fails, a reader is about to see us
	return true
}

// Commit ends i's section, which has protected something. Unlock hands over before its
// barrier, and a reader has none of its own, so until then readers are sent to Join.
func (s *Set) Commit(m *mem.Mem, i mem.ID, section *journal.Section) {
	sequence := s.x.Sequence(m)
	m.StoreRelease(s.unsettled, sequence)
	s.x.Commit(m, section)
	s.x.Unlock(m, i)
	m.CAS(s.unsettled, sequence, 0)
}
