package state

import (
	"iter"
	"math/bits"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// A large pool is mostly zeros. So that opening and attaching need not read those, the pool
// records which mutexes and how many slots have ever been used.
//
// Invariant: all of an unused mutex and its journal, and all that belongs to an unused slot,
// is zeros, in memory and on the medium. The records are therefore no hints: each is durable
// before the first store that it allows. Where that order proves nothing, as in a copy, the
// first opener makes a survey.
//
// A record that is there already is stored and flushed again. Whoever made it may have been
// killed before its barrier, or that may have failed and left the page marked as clean.
//
// So many slots and mutexes always count as used, which spares most pools all of this.
const (
	slotStep     = 64
	firstMutexes = 16
)

// surveyed is the bit of mutex 0. Without it the records mean nothing.
const surveyed = 1

func (s *State) small() bool { return s.Slots() <= slotStep && len(s.mutexes) <= firstMutexes }

func usedBit(n int) (mem.Addr, uint64) { return format.UsedMutexes + mem.Addr(n/64), 1 << (n % 64) }

// known reports whether the records may be believed. If not, everything counts as used.
func (s *State) known(m *mem.Mem) bool {
	return s.trusted && !s.small() && m.Load(format.UsedMutexes)&surveyed != 0
}

// Trust is for a reader that has not been through Start or Join.
func (s *State) Trust(m *mem.Mem, now format.Session, inUse bool) {
	s.trusted = !Copied(m, now) && (inUse || !s.Forgotten(m, now))
}

// Used reports whether mutex n may be other than zeros.
func (s *State) Used(m *mem.Mem, n int) bool {
	word, bit := usedBit(n)
	return n < firstMutexes || !s.known(m) || m.Load(word)&bit != 0
}

// UsedMutexes yields those that are Used, in rising order.
func (s *State) UsedMutexes(m *mem.Mem) iter.Seq[int] {
	return func(yield func(int) bool) {
		known := s.known(m)
		for n := 0; n < len(s.mutexes); n++ {
			if known && n >= firstMutexes {
				word, _ := usedBit(n)
				rest := m.Load(word) >> (n % 64)
				if rest == 0 {
					n |= 63
					continue
				}
				n += bits.TrailingZeros64(rest)
			}
			if n >= len(s.mutexes) || !yield(n) {
				return
			}
		}
	}
}

// usedSlots returns the highest slot that may have been used.
func (s *State) usedSlots(m *mem.Mem) mem.ID {
	if !s.known(m) {
		return s.Slots()
	}
	return min(max(mem.ID(m.Load(format.UsedSlotsWord)), slotStep), s.Slots())
}

// UseSlot must come before the first store to a slot's lines. Callers take turns.
func (s *State) UseSlot(m *mem.Mem, i mem.ID) {
	if i <= slotStep {
		return
	}
	m.Store(format.UsedSlotsWord, max(m.Load(format.UsedSlotsWord), uint64(mem.Addr(i).RoundUp(slotStep))))
	// Without these, power loss could keep the slot's request, where no rebuild looks.
	m.Flush(mem.Record, format.UsedSlotsWord)
	m.Fence(mem.Record)
}

// UseMutex must come before a participant's first store to a mutex.
func (s *State) UseMutex(m *mem.Mem, n int) {
	if n < firstMutexes || s.granted(m, n) {
		return
	}
	word, _ := usedBit(n)
	s.markUsed(m, n)
	// Without these, power loss could keep a holder where no opener looks, or an epoch that
	// a resize would leave in the new data.
	m.Flush(mem.Record, word)
	m.Fence(mem.Record)
	if epoch, ok := s.journal(n).Open(m); ok {
		// Without these, it could leave a holder with an epoch of 0, which is damage.
		m.Flush(mem.Record, epoch)
		m.Fence(mem.Record)
	}
}

// granted reports whether a mutex has had a holder, who then has been through UseMutex.
func (s *State) granted(m *mem.Mem, n int) bool {
	granted := s.Mutex(n).Sequence(m) != 0
	if granted && !s.Used(m, n) {
		fault.Damaged("a mutex has been granted, and is recorded as unused", uint64(n))
	}
	return granted
}

func (s *State) markUsed(m *mem.Mem, n int) {
	word, bit := usedBit(n)
	for was := m.Load(word); !m.CAS(word, was, was|bit); {
		was = m.Load(word)
	}
}

// CheckUsed raises an error if the records leave out a mutex that has been granted. It only reads.
func (s *State) CheckUsed(m *mem.Mem) {
	for n := range s.mutexes {
		s.granted(m, n)
	}
}
