package poolfile

import (
	"context"
	"errors"
	"fmt"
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
	// users has a byte that is shared by each who has the pool open; see opens.go.
	users = ofd.Range{Start: 1 << 40, Len: 1 << 60}
	// anyone covers users, every slot's bytes, and byte 1, which older releases share.
	anyone = ofd.Range{Start: 1, Len: 1<<61 - 1}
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

// Hinting is the last byte of Whole. Until it is held, a slot's hints may be an
// earlier occupant's.
func Hinting(i mem.ID) ofd.Range { return ofd.Range{Start: Seat(i+1).Start - 1, Len: 1} }

// Slot is slot i's Seat and Whole.
func Slot(i mem.ID) ofd.Range { return ofd.Range{Start: Seat(i).Start, Len: slotBytes} }

// These shape the wait for a lock that is only ever held for a moment.
const (
	patience      = 30 * time.Second
	shortestPause = 50 * time.Microsecond
	longestPause  = 50 * time.Millisecond
)

// ErrStuck ends a wait for such a lock.
var ErrStuck = errors.New("another process is opening it, attaching or helping")

// Patience paces the tries for such a lock, since a blocking fcntl can be neither
// cancelled nor timed out. The zero value is a wait that has just begun.
type Patience struct {
	waited time.Duration
	tried  time.Time
	pause  time.Duration
}

// Refused notes a try that failed, and returns the pause before the next, or an
// error if it has been too long. The time for which we were stopped ourselves does
// not count: whoever has the lock now may have only just taken it.
func (p *Patience) Refused(now time.Time) (time.Duration, error) {
	p.waited += min(now.Sub(p.tried), 2*p.pause)
	if p.waited > patience {
		return 0, fmt.Errorf("%w: %w, and has been for %v; look for one that is stopped, and resume or kill it",
			fault.ErrInUse, ErrStuck, patience)
	}
	p.tried, p.pause = now, min(shortestPause+p.waited/4, longestPause)
	return p.pause, nil
}

// Impatient is the error of a wait for such a lock that its context ended.
func Impatient(ctx context.Context) error {
	return fmt.Errorf("%w: %w (%w); if that lasts, look for one that is stopped, and resume or kill it",
		fault.ErrInUse, ErrStuck, Ended(ctx))
}

// Ended returns an error that is both ctx's own and its cause.
func Ended(ctx context.Context) error {
	err, cause := ctx.Err(), context.Cause(ctx)
	if errors.Is(cause, err) {
		return cause
	}
	return fmt.Errorf("%w: %w", err, cause)
}

// Acquire takes the Gate. It tries once even if ctx has ended, and its patience lasts for
// as long as an opener's pulse does.
func Acquire(ctx context.Context, f ofd.File, r ofd.Range) error {
	var p Patience
	for wasUp := false; ; {
		if ok, err := f.TryLock(r); ok || err != nil {
			return err
		}
		up, err := f.Taken(pulse)
		if err != nil {
			return err
		}
		if up != wasUp {
			wasUp, p.waited = up, min(p.waited, time.Second) // still with long pauses
		}
		pause, err := p.Refused(time.Now())
		if err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			if up {
				return pulseUp{Impatient(ctx)}
			}
			return Impatient(ctx)
		case <-time.After(pause):
		}
	}
}
