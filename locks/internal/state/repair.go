package state

import (
	"slices"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Repair rebuilds the queues of a pool that nobody else has open, and makes the
// best of damaged names and records. A holder whose name is lost becomes anonymous.
func (s *State) Repair(m *mem.Mem, now format.Session) {
	s.Survey(m)
	s.raiseFloor(m)
	s.mend(m)
	s.prepareJournals(m, true)
	s.rebuild(m, now)
}

// mend leaves a damaged record until all that follows from it is durable. If it is
// killed before that, the pool is still refused, and the next repair starts again.
func (s *State) mend(m *mem.Mem) {
	s.mendNames(m)
	for n := range s.UsedMutexes(m) { // a journal may cover any of its holder's mutexes
		if i := s.Mutex(n).HolderOfLostEntries(m); i != 0 {
			for other := range s.UsedMutexes(m) {
				s.Mutex(other).MarkLost(m, i)
			}
		}
	}
	var sound, malformed, behind []*mutex.Mutex
	leaders := map[int]*mutex.Mutex{}
	for n := range s.UsedMutexes(m) {
		switch x := s.Mutex(n); {
		case x.Behind(m), x.Doubtful(m) && s.grantedBesides(m, n):
			behind = append(behind, x)
		case x.Malformed(m):
			malformed = append(malformed, x)
		default:
			x.Mend(m)
			sound, leaders[n] = append(sound, x), x
		}
	}
	// A mutex whose holder cannot be made out becomes free, so no takeover would wait for
	// the rollback of that holder's other journals.
	for _, x := range sound {
		if i := x.Record(m).Holder(); i != 0 {
			x.Recover(m, i, func(n int) *mutex.Mutex { return leaders[n] })
		}
	}
	for _, x := range malformed {
		x.Mend(m)
	}
	if len(behind) == 0 {
		return
	}
	// The sections that were lost may have changed the data of any mutex.
	for _, x := range slices.Concat(sound, malformed) {
		x.Interrupt(m)
		x.Mend(m) // for its barrier
	}
	for _, x := range behind {
		x.Disown(m)
		x.Mend(m)
	}
}

// grantedBesides reports whether a mutex other than that one has had a holder.
func (s *State) grantedBesides(m *mem.Mem, index int) bool {
	for n := range s.UsedMutexes(m) {
		if n != index && s.Mutex(n).Sequence(m) != 0 {
			return true
		}
	}
	return false
}

func (s *State) mendNames(m *mem.Mem) {
	seen := map[string]bool{}
	for i := mem.ID(1); i <= s.Slots(); i++ {
		name, ok := s.Roster.Name(m, i)
		if !ok || name != "" && seen[name] {
			s.Roster.Write(m, i, "")
		}
		seen[name] = true
	}
	// Without this, power loss could bring the damage back after a repair that
	// reported success. Mend has the fence.
	m.FlushEach(mem.Record, s.Roster.Entries.First, s.Roster.Entries.Stride, int(s.Slots()))
}
