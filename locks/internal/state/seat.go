package state

import (
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// Seats is a newcomer's means of claiming slots.
type Seats interface {
	// Take claims slot i and the right to drive it on every mutex. It returns
	// false if a participant is attached there.
	Take(i mem.ID) bool
	// Leave undoes Take.
	Leave(i mem.ID)
}

// Seat finds name its slot, or a free one, and returns it taken. Callers take
// turns. A slot may come with unfinished requests, which are the name's own if it
// is returning.
func (s *State) Seat(m *mem.Mem, name string, seats Seats) (slot mem.ID, returning bool) {
	// An earlier caller may have been killed in the middle of a rename. Without
	// these, power loss could undo that after we have acted on it, and leave a name
	// in two slots, or a holder under another's name.
	m.FlushEach(mem.Record, s.Roster.Entries.First, s.Roster.Entries.Stride, int(s.Slots()))
	m.Fence(mem.Record)

	// Unnamed slots go first, so that a name keeps its slot for as long as may be.
	var unnamed, named []mem.ID
	for i := mem.ID(1); i <= s.Slots(); i++ {
		switch stored, _ := s.Roster.Name(m, i); stored {
		case "":
			unnamed = append(unnamed, i)
		case name:
			if !seats.Take(i) {
				fault.Raise(fmt.Errorf("%w: a live participant is called %q; stop it, or choose another name", fault.ErrNameInUse, name))
			}
			return i, true
		default:
			named = append(named, i)
		}
	}
	for _, i := range append(unnamed, named...) {
		if !seats.Take(i) {
			continue
		}
		if s.vacate(m, i) {
			s.rename(m, i, name)
			return i, false
		}
		seats.Leave(i)
	}
	fault.Raise(fmt.Errorf("%w: each of the %d is attached, or kept for a name that left a critical section unfinished; "+
		"see pmlock status, or make a larger copy with pmlock backup --slots", fault.ErrNoSlots, s.Slots()))
	return 0, false
}

// vacate takes over what an anonymous occupant of slot i held, and reports
// whether no holder record names the slot now.
func (s *State) vacate(m *mem.Mem, i mem.ID) bool {
	for n := range s.UsedMutexes(m) {
		x := s.Mutex(n)
		r := x.Record(m)
		if x.Disinherit(m, r, i) {
			continue
		}
		if name, ok := s.Roster.Name(m, i); !ok || name != "" || r.Holder() != i {
			return false
		}
		s.RecoverAll(m, i)
		x.Queue.Recover(m, i)
		x.Stats().TakenOver(m)
		x.Abandon(m, i)
	}
	return true
}

func (s *State) rename(m *mem.Mem, i mem.ID, name string) {
	if stored, ok := s.Roster.Name(m, i); ok && stored == name {
		return
	}
	// The last occupant may have been killed between clearing a record and
	// flushing it. Without these, power loss could make the new name its holder.
	used := slices.Collect(s.UsedMutexes(m))
	m.FlushSpans(mem.Record, len(used), func(n int) mem.Span { return mem.Span{First: s.at(used[n]), End: s.at(used[n]) + 1} })
	m.Fence(mem.Record)
	s.Roster.Write(m, i, name)
	// Without these, power loss could keep a holder record and lose its name.
	m.Flush(mem.Record, s.Roster.Entries.At(i))
	m.Fence(mem.Record)
}
