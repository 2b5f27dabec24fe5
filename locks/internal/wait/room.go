package wait

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/readers"
)

// Each slot's words, from the first of the lock's spare ones.
const (
	conditionBellWord  mem.Addr = iota // hint
	placeWord                          // hint
	markWord                           // package readers'
	conditionPlaceWord                 // hint
)

// The shared words, at the end of level 2's line, which is seldom written or flushed.
const (
	readersWord       = adaptive.SpareWord     // two words of package readers
	conditionDoorWord = adaptive.SpareWord + 2 // hint
)

// Room is the position in memory of a mutex and of all who wait for it or read.
type Room struct {
	Readers readers.Set

	x                *mutex.Mutex
	lobby, condition lobby
}

// Around returns the Room of a mutex, which must have two levels or more.
func Around(x *mutex.Mutex) Room {
	shared, own := x.Queue.Levels[1].Filter.Tail, x.Queue.Spare
	return Room{
		Readers:   readers.New(x, shared+readersWord, own.Field(markWord)),
		x:         x,
		lobby:     lobby{door: x.Door(), places: own.Field(placeWord), bells: x.Bells()},
		condition: lobby{door: shared + conditionDoorWord, places: own.Field(conditionPlaceWord), bells: own.Field(conditionBellWord)},
	}
}

// Marks returns each slot's count of readers.
func (room *Room) Marks() mem.Array { return room.x.Queue.Spare.Field(markWord) }

// Waiting reports whether slot i has a place in the lobby. All sleepers have one,
// in the queue or not, and the dead keep theirs.
func (room *Room) Waiting(m *mem.Mem, i mem.ID) bool { return room.lobby.place(m, i) != 0 }

// WaitedLately reports whether slot i has a place, and has looked at the mutex since
// it last changed hands.
func (room *Room) WaitedLately(m *mem.Mem, i mem.ID) bool {
	p := room.lobby.place(m, i)
	return p != 0 && uint16(p>>sequenceShift) == uint16(room.x.Sequence(m))
}

// Wake makes slot i look again, if it sleeps.
func (room *Room) Wake(m *mem.Mem, i mem.ID) { m.Wake(room.lobby.bells.At(i)) }

// free reports whether a new request would probably be granted at once.
func (room *Room) free(m *mem.Mem) bool {
	return room.x.Queue.Empty(m) && room.x.Record(m).Holder() == 0
}

// Leftover is what a slot's last occupant left of its request.
type Leftover uint8

// The leftovers.
const (
	Nothing Leftover = iota
	Hold             // it is the recorded holder
	Queued           // it has a place in the queue
)

// Inherit is for a new occupant of slot i, which has the right to drive it. It
// clears the slot's hints, and its request if that need not wait. Unless Nothing is
// left, the caller must then make a Request and Adopt it.
func (room *Room) Inherit(m *mem.Mem, i mem.ID) Leftover {
	if room.Waiting(m, i) {
		room.lobby.leave(m, i, false)
	}
	room.vacateCondition(m, i)
	room.Readers.Wipe(m, i)
	switch x := room.x; {
	case x.Record(m).Holder() == i:
		return Hold
	case !x.Queue.Pending(m, i):
	case !x.Queue.Drain(m, i):
		return Queued
	default:
		x.WakeHead(m)
	}
	return Nothing
}
