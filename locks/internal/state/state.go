// Package state is all the lock state of a pool: where the names, the mutexes, the
// user's data and the journals lie, how a name gets a slot, and what the first
// opener does.
package state

import (
	"sync/atomic"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/slots/roster"
)

// Page is the alignment of the pool's parts: 4,096 bytes.
const Page = 64 * mem.Line

// State is the layout of one pool.
type State struct {
	Header format.Header
	Roster roster.Roster
	// Clock gives the floor of fencing tokens. The simulator has its own.
	Clock func() uint64
	// Written, if set, lets a survey pass over what is known to be zeros.
	Written func(whole mem.Span) (parts []mem.Span)

	trusted  bool // the records of use; see used.go
	floor    uint64
	shape    adaptive.Shape
	first    mem.Addr // of mutex 0
	stride   mem.Addr
	data     mem.Addr
	journals mem.Array // by mutex, from 1; they come last, so that an upgrade moves nothing
	size     mem.Addr
	mutexes  []atomic.Pointer[mutex.Mutex] // laid out on first use
}

// New lays out a pool. It ignores h.Size.
func New(h format.Header) *State {
	s := NewShaped(h, adaptive.DefaultShape(mem.ID(h.Slots)), Page)
	s.Clock = microseconds
	return s
}

// NewShaped is New with another shape of lock and another alignment. The
// simulator uses it for pools that are small enough to search.
func NewShaped(h format.Header, shape adaptive.Shape, align mem.Addr) *State {
	names := mem.Array{First: format.End.RoundUp(align), Stride: roster.EntryWords, Len: shape.Slots}
	lock := adaptive.New(0, shape)
	s := &State{
		Header: h,
		Roster: roster.Roster{Entries: names},
		Clock:  func() uint64 { return 0 },
		shape:  shape,
		first:  names.At(shape.Slots + 1).RoundUp(align),
		// Whole pairs of lines, since x86 CPUs fetch them together.
		stride:  lock.Size().RoundUp(2 * mem.Line),
		mutexes: make([]atomic.Pointer[mutex.Mutex], h.Mutexes),
	}
	s.data = s.at(h.Mutexes).RoundUp(align)
	s.journals = mem.Array{
		First:  s.data + mem.Addr(h.DataSize).RoundUp(align*mem.WordSize)/mem.WordSize,
		Stride: journal.Words(h.JournalSize).RoundUp(2 * mem.Line),
		Len:    mem.ID(h.Mutexes),
	}
	s.size = s.journals.At(s.journals.Len + 1).RoundUp(align)
	return s
}

// Size returns the size of the pool in bytes.
func (s *State) Size() int { return s.size.Bytes() }

// DataOffset returns the offset in bytes of the user's data.
func (s *State) DataOffset() int { return s.data.Bytes() }

// Levels returns the number of levels above each mutex's core.
func (s *State) Levels() int { return s.shape.Levels }

// Slots returns the highest slot.
func (s *State) Slots() mem.ID { return s.shape.Slots }

// Mutex returns mutex n.
func (s *State) Mutex(n int) *mutex.Mutex {
	if s.mutexes[n].Load() == nil {
		x := mutex.New(n, s.at(n), s.shape, s.Roster, s.journal(n))
		x.Floor = s.floor
		s.mutexes[n].Store(x)
	}
	return s.mutexes[n].Load()
}

func (s *State) journal(n int) *journal.Journal {
	return journal.New(s.journals.At(mem.ID(n+1)), s.Header.JournalSize, s.data, s.Header.DataSize)
}

func (s *State) at(n int) mem.Addr { return s.first + mem.Addr(n)*s.stride }
