package wait

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// The words that each slot has for waiting, among the lock's spare ones.
const (
	placeWord mem.Addr = 1 // hint: its place in the lobby
)

// Room is the position of a mutex and its lobby in memory.
type Room struct {
	x     *mutex.Mutex
	lobby lobby
}

// Around returns the Room of a mutex.
func Around(x *mutex.Mutex) Room {
	return Room{x: x, lobby: lobby{door: x.Door(), places: x.Queue.Spare.Field(placeWord), bells: x.Bells()}}
}

// Waiting reports whether slot i has a place in the lobby. All sleepers have one,
// in the queue or not, and the dead keep theirs.
func (room *Room) Waiting(m *mem.Mem, i mem.ID) bool { return room.lobby.place(m, i) != 0 }

// WaitedLately reports whether slot i has a place, and has looked at the mutex since
// it last changed hands.
func (room *Room) WaitedLately(m *mem.Mem, i mem.ID) bool {
	p := room.lobby.place(m, i)
	return p != 0 && uint16(p>>sequenceShift) == uint16(room.x.Sequence(m))
}

// Nudge makes slot i look again, if it sleeps.
func (room *Room) Nudge(m *mem.Mem, i mem.ID) { m.Nudge(room.lobby.bells.At(i)) }

// free reports whether a new request would probably be granted at once.
func (room *Room) free(m *mem.Mem) bool {
	return room.x.Queue.Empty(m) && room.x.Record(m).Holder() == 0
}

// Legacy is what a slot's last occupant left of its request.
type Legacy uint8

// The legacies.
const (
	Nothing Legacy = iota
	Hold           // it is the recorded holder
	Queued         // it has a place in the queue
)

// Inherit is for a new occupant of slot i, which has the right to drive it. It
// clears the slot's hints, and its request if that need not wait. Unless Nothing is
// left, the caller must then make a Request and Bequeath it.
func (room *Room) Inherit(m *mem.Mem, i mem.ID) Legacy {
	if room.Waiting(m, i) {
		room.lobby.leave(m, i, false)
	}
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
