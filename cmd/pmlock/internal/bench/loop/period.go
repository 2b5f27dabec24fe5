package loop

// #include "loop.h"
import "C"

import (
	"math"
	"math/rand/v2"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
)

// Period is a stretch of time: ticks spent computing if it is positive, and
// nanoseconds spent asleep if it is negative.
type Period int64

// PeriodOf returns a period of that length.
func PeriodOf(length time.Duration, asleep bool) Period {
	if asleep {
		return Period(-length)
	}
	return Period(tick.In(length))
}

// Spend passes the time. It sleeps as C does, with one system call. time.Sleep is
// too coarse, and a call that told the scheduler would keep the runtime's monitor
// thread polling, at the lock's expense.
func (s Period) Spend() {
	if s > 0 {
		for end := tick.Now() + tick.Count(s); tick.Now() < end; {
			continue
		}
		return
	}
	for left := unix.NsecToTimespec(int64(-s)); s < 0 && interrupted(&left); {
		continue
	}
}

// interrupted sleeps. A signal is mostly the runtime asking this goroutine to yield, which
// it does on entry to the next function. That must be this one, and not a timed Lock.
//
//go:noinline
func interrupted(left *unix.Timespec) bool {
	_, _, errno := unix.RawSyscall(unix.SYS_NANOSLEEP, uintptr(unsafe.Pointer(left)), uintptr(unsafe.Pointer(left)), 0)
	return errno == unix.EINTR
}

// pauses is what a loop cycles through between its passages.
type pauses [C.LOOP_PAUSES]Period

// exponential returns the quantiles of the exponential distribution with this mean,
// shuffled. So every lock meets the same pauses, and no loop pays for drawing them.
// It returns nil for no pause.
func (s Period) exponential(seed uint64) *pauses {
	if s == 0 {
		return nil
	}
	var all pauses
	for i, rank := range rand.New(rand.NewPCG(seed, 0)).Perm(len(all)) {
		all[i] = Period(math.Round(-float64(s) * math.Log((float64(rank)+0.5)/float64(len(all)))))
	}
	return &all
}
