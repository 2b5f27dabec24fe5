package state

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Stamps reads those of the used mutexes, by index.
func (s *State) Stamps(m *mem.Mem) map[int]mutex.Stamp {
	stamps := map[int]mutex.Stamp{}
	for n := range s.UsedMutexes(m) {
		stamps[n] = s.Mutex(n).Stamp(m)
	}
	return stamps
}

// CopyFrom gives a new pool, which is at least as large in every way, the lock state that
// a backup keeps. It may be called again. The data must be copied after it: a rollback in
// the original may be half done, and the copy then still has the entries to repeat it.
func (s *State) CopyFrom(m *mem.Mem, from *State, fromMem *mem.Mem, stamps map[int]mutex.Stamp) {
	m.Store(format.FileWord, format.Copied)
	m.Store(format.FloorWord, fromMem.Load(format.FloorWord))
	m.Store(format.EpochsWord, fromMem.Load(format.EpochsWord)) // for FinishCopy's check
	for i := mem.ID(1); i <= s.Slots(); i++ {
		m.Set(s.Roster.Entries.At(i), 0) // what an earlier call copied
	}
	s.trusted = true
	for n, stamp := range stamps {
		if !s.small() {
			s.markUsed(m, n)
		}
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
	for n := range s.UsedMutexes(m) {
		s.Mutex(n).FinishCopy(m)
	}
	m.Store(format.EpochsWord, 0) // the copy may have more journals
	for n := 0; n < len(s.mutexes) && !s.small(); n += 64 {
		word, _ := usedBit(n)
		m.Set(word, 0) // its first opener makes a survey
	}
}

// recoverHolders rolls back every held section of a pool that nobody else has open.
func (s *State) recoverHolders(m *mem.Mem) {
	for n := range s.UsedMutexes(m) {
		if i := s.Mutex(n).Record(m).Holder(); i != 0 && s.Mutex(n).Unrecovered(m, i) {
			s.RecoverAll(m, i)
		}
	}
}
