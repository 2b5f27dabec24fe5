package poolfile

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
)

// The lock bytes of a pool file. They are part of the format.
var (
	// Gate is held while opening, creating or rebuilding the pool, and while
	// choosing a slot.
	Gate = ofd.Range{Start: 0, Len: 1}
	// users is shared by all who have the pool open.
	users = ofd.Range{Start: 1, Len: 1}
	// anyone covers users and every slot's bytes.
	anyone = ofd.Range{Start: 1}
)

// Each slot has slotBytes lock bytes: one for its name, then two for each mutex.
// Driving a request and being alive are separate rights, so that a helper neither
// makes a dead slot look alive nor costs a restart its name.
const slotBytes = 1 << 16

// Seat is held by the participant that is attached to slot i.
func Seat(i mem.ID) ofd.Range { return ofd.Range{Start: int64(i) * slotBytes, Len: 1} }

// Drive is held by whoever may run slot i's request on a mutex.
func Drive(i mem.ID, mutex int) ofd.Range {
	return ofd.Range{Start: Seat(i).Start + 1 + 2*int64(mutex), Len: 1}
}

// Alive is held only by slot i's own participant, and only along with Drive.
func Alive(i mem.ID, mutex int) ofd.Range { return ofd.Range{Start: Drive(i, mutex).Start + 1, Len: 1} }

// Own is Drive and Alive for count mutexes.
func Own(i mem.ID, first, count int) ofd.Range {
	return ofd.Range{Start: Drive(i, first).Start, Len: 2 * int64(count)}
}

// Whole is all of slot i's bytes but its Seat. A participant takes them together.
func Whole(i mem.ID) ofd.Range { return ofd.Range{Start: Seat(i).Start + 1, Len: slotBytes - 1} }

// Hinting is the last byte of Whole. Participants of the first release neither
// hold it nor clear a slot's hints, so without it those are an earlier occupant's.
func Hinting(i mem.ID) ofd.Range { return ofd.Range{Start: Seat(i+1).Start - 1, Len: 1} }

// These bound the wait for a lock that is only ever held for a moment.
const (
	patience      = 30 * time.Second
	leastPatience = time.Second // whatever the deadline: others' ordinary turns are no reason to fail
)

var deadline atomic.Pointer[time.Time]

// GiveUpAt shortens every Acquire in this process, until undo is called. It is for
// `pmlock run --timeout`, since Open and Attach take no context.
func GiveUpAt(t time.Time) (undo func()) {
	deadline.Store(&t)
	return func() { deadline.Store(nil) }
}

func overdue(waited time.Duration) bool {
	t := deadline.Load()
	return waited > patience || waited > leastPatience && t != nil && time.Now().After(*t)
}

// Acquire takes the Gate, or an Own range from a helper. It polls, because a
// blocking fcntl can be neither cancelled nor timed out.
func Acquire(ctx context.Context, f ofd.File, r ofd.Range) error {
	start := time.Now()
	for pause := 50 * time.Microsecond; ; pause = min(2*pause, 5*time.Millisecond) {
		if ok, err := f.TryLock(r); ok || err != nil {
			return err
		}
		if waited := time.Since(start); overdue(waited) {
			return fmt.Errorf("%w: another process has been opening it, attaching or helping for %v; "+
				"look for one that is stopped, and resume or kill it", fault.ErrInUse, waited.Round(time.Second))
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pause):
		}
	}
}
