package state

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// Resize gives a pool that nobody else has open more data or larger journals. Start must
// have run, and the medium must have the new room already, durably, with zeros in it.
//
// The journals lie where the new data will, and nothing else moves. So it does each pending
// rollback now, as the next grant would, and zeroes the journals. All after the old data
// is then zeros, which is right for either header.
func (s *State) Resize(m *mem.Mem, to format.Header) {
	s.recoverHolders(m)
	m.Store(format.EpochsWord, 0)
	// Without this, power loss could make an epoch that we have zeroed look lost. Mend has the fence.
	m.Flush(mem.Record, format.EpochsWord)
	for n := range s.UsedMutexes(m) {
		s.Mutex(n).Mend(m) // which erases a log with no pending entries
	}
	// The epochs go last: to set one back could make its old entries valid.
	for n := range s.UsedMutexes(m) {
		for a := range min(mem.Line, s.journals.Stride) {
			m.Set(s.journals.At(mem.ID(n+1))+a, 0)
		}
	}
	// Without this, power loss could leave a part of a journal in the new data. Upgrade has
	// a fence before it touches the header.
	m.FlushSpans(mem.Header, 1, func(int) mem.Span { return mem.Span{First: s.journals.First, End: s.size} })
	format.Upgrade(m, to)
}
