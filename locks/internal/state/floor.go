package state

import (
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// A copy, or a pool that needed repair, may have sequences from before grants that were
// made. So its new grants start at a floor: the clock in microseconds, which is ahead of a
// mutex unless that has averaged a million grants a second since its last floor. No
// sequence is rewritten, so journals stay valid and a re-entry keeps its token.

// highestFloor leaves tokens room to rise. The clock gets there in 146,000 years.
const highestFloor = 1 << 62

func microseconds() uint64 { return uint64(max(time.Now().UnixMicro(), 0)) }

// Copied reports whether the queues were built in another file.
func Copied(m *mem.Mem, now format.Session) bool {
	file := m.Load(format.FileWord)
	return file != now.File && file != now.Rebuilding()
}

// raiseFloor must come before the FileWord changes, which is in its line. A fence must follow.
func (s *State) raiseFloor(m *mem.Mem) {
	if floor, now := m.Load(format.FloorWord), s.Clock(); floor < now || floor > highestFloor {
		m.Store(format.FloorWord, now)
	}
	// Without this, power loss could undo a repair's floor, and tokens would be issued again.
	m.Flush(mem.Record, format.FloorWord)
}

func checkedFloor(m *mem.Mem) uint64 {
	floor := m.Load(format.FloorWord)
	if floor > highestFloor {
		fault.Damaged("the floor of fencing tokens is out of range", floor)
	}
	return floor
}

// Join is Start for a pool that others have open, and the end of Start itself.
func (s *State) Join(m *mem.Mem) {
	s.floor, s.trusted = checkedFloor(m), true
	for n := range s.mutexes {
		if x := s.mutexes[n].Load(); x != nil {
			x.Floor = s.floor
		}
	}
}
