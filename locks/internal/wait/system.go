package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/readers"
)

// System is what the kernel does for one slot on one mutex.
type System interface {
	// Now reads a clock that never goes back.
	Now() time.Duration
	// Take gets the right to drive our own request, and makes us alive. It returns
	// false while a helper has that right.
	Take() bool
	// Yield gives that right up. Unless alive is set, we then count as dead.
	Yield(alive bool)
	// Drive is that of mutex.Rights.
	Drive(i mem.ID, f func())
	// Recover is that of mutex.Rights.
	Recover(i mem.ID) bool
	// Alive reports whether another slot's participant is alive.
	Alive(i mem.ID) bool
	// DeadFor returns how long ago this holder was first seen dead.
	DeadFor(r mutex.Record, sequence uint64) time.Duration
}

// Policy is a participant's settings.
type Policy struct {
	Strict bool // join the queue at once
	// TakeOverAfter applies to a dead named holder, and 0 is never. If it is negative,
	// an anonymous holder is not taken over either.
	TakeOverAfter time.Duration
	Spins         int    // see the constant
	Glance        uint64 // see the constant
	Tag           readers.Tag
	Prompt        bool       // a call looks for deaths before its first sleep too
	OnMove        func(Move) // for the simulator
}

// site is one slot on one mutex: what all parts of a Request work with. It never changes,
// so the parts that an uncontended call uses have copies, which are one load nearer.
type site struct {
	Room
	m      *mem.Mem // stops at a wait
	me     mem.ID
	system System
	policy Policy
}
