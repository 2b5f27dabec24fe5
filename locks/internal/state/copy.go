package state

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Stamps reads those of all mutexes.
func (s *State) Stamps(m *mem.Mem) []mutex.Stamp {
	stamps := make([]mutex.Stamp, len(s.mutexes))
	for n := range stamps {
		stamps[n] = s.Mutex(n).Stamp(m)
	}
	return stamps
}

// CopyFrom gives a new pool, which is at least as large in every way, the lock state that
// a backup keeps. It may be called again. The data must be copied after it: a rollback in
// the original may be half done, and the copy then still has the entries to repeat it.
func (s *State) CopyFrom(m *mem.Mem, from *State, fromMem *mem.Mem, stamps []mutex.Stamp) {
	m.Store(format.FileWord, format.Copied)
	m.Store(format.FloorWord, fromMem.Load(format.FloorWord))
	m.Store(format.EpochsWord, fromMem.Load(format.EpochsWord)) // for FinishCopy's check
	for i := mem.ID(1); i <= s.Slots(); i++ {
		m.Set(s.Roster.Entries.At(i), 0) // what an earlier call copied
	}
	for n, stamp := range stamps {
		s.Mutex(n).CopyFrom(m, from.Mutex(n), fromMem, stamp)
	}
}

// FinishCopy follows the last CopyFrom, and the data. It leaves nothing held and nothing to
// roll back, or raises an error if what was copied is damaged. forgotten says that the
// original was Forgotten.
func (s *State) FinishCopy(m *mem.Mem, forgotten bool) {
	if forgotten {
		s.mend(m)
	}
	s.checkRecords(m)
	s.recoverHolders(m)
	for n := range s.mutexes {
		s.Mutex(n).FinishCopy(m)
	}
	m.Store(format.EpochsWord, 0) // the copy may have more journals
}

// recoverHolders rolls back every held section of a pool that nobody else has open.
func (s *State) recoverHolders(m *mem.Mem) {
	for n := range s.mutexes {
		if i := s.Mutex(n).Record(m).Holder(); i != 0 && s.Mutex(n).Unrecovered(m, i) {
			s.RecoverAll(m, i)
		}
	}
}
