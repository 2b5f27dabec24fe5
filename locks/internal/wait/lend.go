package wait

import "github.com/pmlock/pmlock/internal/mem"

// Ready reports whether the slot has the right to drive, and no request but one that
// has been granted. A passage that meets nobody then needs nothing of r.
func (r *Request) Ready() bool { return r.ready && !r.timed }

// ConditionPlaces returns each slot's place among the condition's waiters. While all
// are 0, Signal and Broadcast do nothing.
func (room *Room) ConditionPlaces() mem.Array { return room.condition.places }

// Marks returns each slot's count of readers.
func (room *Room) Marks() mem.Array { return room.x.Queue.Spare.Field(markWord) }
