package state

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// Start prepares a pool that nobody else has open. If the state is damaged it
// raises an error, and has written nothing but what a survey has found.
//
// Under EveryStep the queues are durable, and each slot recovers in place. Under
// the other settings they are rebuilt every time: that takes microseconds for
// each used mutex, and is right whether or not power was lost.
func (s *State) Start(m *mem.Mem, now format.Session) {
	moved := !sameBoot(m, now) || m.Load(format.FileWord) != now.File
	inPlace := s.inPlace(m, now)
	if s.Trust(m, now, false); !s.known(m) {
		s.Survey(m)
	}
	if s.CheckStart(m, now); s.Forgotten(m, now) {
		s.mend(m) // nothing was promised, but the pool must work
	}
	if Copied(m, now) || m.Load(format.FloorWord) > highestFloor {
		s.raiseFloor(m)
	}
	if s.prepareJournals(m, moved); inPlace {
		noteBoot(m, now)
	} else {
		s.rebuild(m, now)
	}
	s.Join(m)
}

// CheckStart raises an error if Start would. It only reads.
func (s *State) CheckStart(m *mem.Mem, now format.Session) {
	switch {
	case s.Forgotten(m, now):
	case s.inPlace(m, now):
		s.Check(m, true)
	default:
		s.checkRecords(m)
	}
}

// inPlace reports whether Start keeps the queues.
func (s *State) inPlace(m *mem.Mem, now format.Session) bool {
	return s.Header.Persistence == format.EveryStep && s.Coherent(m, now)
}

// Coherent reports whether the queues are a state that the algorithm reached.
// They need not be in a copy of the file, after power loss unless every step was
// durable, or after a crash in a rebuild.
func (s *State) Coherent(m *mem.Mem, now format.Session) bool {
	durable := s.Header.Persistence == format.EveryStep && !s.volatile()
	return m.Load(format.FileWord) == now.File && (durable || sameBoot(m, now))
}

// Forgotten reports whether power may have been lost since the last open, in a
// pool that promises nothing about that. Whatever its lock state is, the next open
// mends it.
func (s *State) Forgotten(m *mem.Mem, now format.Session) bool {
	return s.volatile() && !sameBoot(m, now)
}

func sameBoot(m *mem.Mem, now format.Session) bool {
	return now.Boot != format.UnknownBoot && m.Load(format.BootWord) == now.Boot
}

// noteBoot leaves the word alone if the boot is unknown. It is then right already,
// or makes the next opener assume the worst.
func noteBoot(m *mem.Mem, now format.Session) {
	if now.Boot != format.UnknownBoot && !sameBoot(m, now) {
		m.Store(format.BootWord, now.Boot)
	}
}

// volatile reports whether power loss may do anything to names and records.
func (s *State) volatile() bool { return s.Header.Persistence == format.None || s.Header.Emulated }

func (s *State) rebuild(m *mem.Mem, now format.Session) {
	m.Store(format.FileWord, now.Rebuilding())
	m.Store(format.RebuildsWord, m.Load(format.RebuildsWord)+1) // for a Check that overlaps us
	// Without these, power loss could leave half-built queues that pass for whole.
	m.Flush(mem.Step, format.FileWord)
	m.Fence(mem.Step)
	var rebuilt []mem.Span
	slots := s.usedSlots(m)
	for n := range s.UsedMutexes(m) {
		s.Mutex(n).Rebuild(m, slots)
		rebuilt = append(rebuilt, s.Mutex(n).Spans(slots)...)
	}
	// The same again.
	m.FlushSpans(mem.Step, len(rebuilt), func(n int) mem.Span { return rebuilt[n] })
	m.Fence(mem.Record)
	noteBoot(m, now)
	m.Store(format.FileWord, now.File)
	// Without these, the next power loss would cost waiters their places.
	m.Flush(mem.Step, format.FileWord)
	m.Fence(mem.Step)
}

// Check raises an error if lock state is damaged. It only reads. deep also tests
// the words against each other, which is right only if they are Coherent.
func (s *State) Check(m *mem.Mem, deep bool) {
	s.checkFirstPage(m)
	s.checkNames(m)
	slots, scratch := s.usedSlots(m), make([]uint64, s.stride)
	for n := range s.UsedMutexes(m) {
		s.Mutex(n).CheckUpTo(m, slots)
		if deep {
			s.Mutex(n).VerifyUpTo(m, slots, scratch)
		}
	}
}

// checkRecords is the part of Check that a rebuild would not make good.
func (s *State) checkRecords(m *mem.Mem) {
	s.checkFirstPage(m)
	for n := range s.UsedMutexes(m) {
		s.Mutex(n).Named(m)
		s.Mutex(n).CheckJournal(m)
	}
}

func (s *State) checkFirstPage(m *mem.Mem) {
	checkedFloor(m)
	if epochs := m.Load(format.EpochsWord); epochs != 0 && s.Header.JournalSize == 0 {
		fault.Damaged("a pool that has no journals says that they are in use", epochs)
	}
}

func (s *State) checkNames(m *mem.Mem) {
	slots := map[string]mem.ID{}
	for i := mem.ID(1); i <= s.Slots(); i++ {
		name, _ := s.Roster.Name(m, i)
		if other := slots[name]; name != "" && other != 0 {
			// Unless the name has moved while we read.
			if still, _ := s.Roster.Name(m, other); still == name {
				fault.Damaged("two slots have one name", uint64(i))
			}
		}
		slots[name] = i
	}
}
