package state

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Rights is what the kernel does for whoever recovers a slot.
type Rights interface {
	// Alive reports whether slot i's participant is alive on a mutex.
	Alive(i mem.ID, index int) bool
	// Drive runs f with the right to drive slot i on a mutex, unless another has it.
	Drive(i mem.ID, index int, f func())
}

// Recover must come before a mutex of dead slot i is taken over or unlocked. It rolls back
// every section that the slot died in, and makes its commits durable. It returns false if
// another helper is in the way, who will then have done that part.
//
// The caller may drive the slot on mutex own, so no participant can be attaching to it.
// One that is alive on another mutex has been through RecoverAll since.
func (s *State) Recover(m *mem.Mem, i mem.ID, own int, rights Rights) (done bool) {
	if !rights.Alive(i, own) { // first, or two helpers could each wait for the other's
		s.Mutex(own).Recover(m, i, s.lookUp)
	}
	for n := range s.UsedMutexes(m) {
		x := s.Mutex(n)
		if x.Unrecovered(m, i) && !rights.Alive(i, n) {
			if rights.Drive(i, n, func() { x.Recover(m, i, s.lookUp) }); x.Unrecovered(m, i) {
				return false
			}
		}
		x.Settle(m)
	}
	return true
}

// RecoverAll is Recover for a new occupant of slot i, which may drive it on every mutex.
func (s *State) RecoverAll(m *mem.Mem, i mem.ID) {
	for n := range s.UsedMutexes(m) {
		if s.Mutex(n).Record(m).Holder() == i {
			s.Recover(m, i, n, allRights{})
			return
		}
	}
}

type allRights struct{}

func (allRights) Alive(mem.ID, int) bool          { return false }
func (allRights) Drive(_ mem.ID, _ int, f func()) { f() }

func (s *State) lookUp(index int) *mutex.Mutex {
	if index >= len(s.mutexes) {
		return nil
	}
	return s.Mutex(index)
}

// prepareJournals is the first opener's; see mutex.Prepare.
func (s *State) prepareJournals(m *mem.Mem, moved bool) {
	if s.Header.JournalSize == 0 {
		m.Set(format.EpochsWord, 0) // for a repair
		return
	}
	var lines []mem.Span
	for n := range s.UsedMutexes(m) {
		if line := s.Mutex(n).Prepare(m, moved); line.End != 0 {
			lines = append(lines, line)
		}
	}
	lines = append(lines, s.vouch(m)...)
	// Without these, power loss could bring back entries that were never a section's, or
	// an epoch of 0.
	m.FlushSpans(mem.Record, len(lines), func(n int) mem.Span { return lines[n] })
	m.Fence(mem.Record)
	if m.Load(format.EpochsWord) == 0 {
		m.Store(format.EpochsWord, 1)
	}
	// Without this, a sector that is lost along with the power could go unnoticed. Nothing
	// else depends on it, so the next fence will do.
	m.Flush(mem.Record, format.EpochsWord)
}

// vouch seals the journals that a resize or a migration has left without a seal, and returns their lines.
func (s *State) vouch(m *mem.Mem) (lines []mem.Span) {
	var unvouched []*mutex.Mutex
	for n := range s.UsedMutexes(m) {
		if x := s.Mutex(n); x.Unvouched(m) {
			unvouched = append(unvouched, x)
		}
	}
	if len(unvouched) == 0 {
		return nil
	}
	// A first holder may have been killed before its barrier. Without these, power loss could
	// leave a seal ahead of its record.
	m.FlushSpans(mem.Record, len(unvouched), func(n int) mem.Span { return unvouched[n].RecordLine() })
	m.Fence(mem.Record)
	for _, x := range unvouched {
		lines = append(lines, x.Vouch(m))
	}
	return lines
}
