package mem

import (
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// After a goroutine has blocked in a system call, the Go runtime polls every 20 µs
// for a while. With dozens of processes doing that, the polling takes a third of
// the machine. So a goroutine that is its process's only sleeper keeps its Go
// processor through a short sleep, as it would through a short computation, and
// the runtime never knows. Several sleepers need the processors for each other.
const (
	shortSleep = 10 * time.Millisecond
	// crowdMemory is how long a process counts as having several after two overlapped.
	crowdMemory = 100 * time.Millisecond
	// A process that is pinned to a core has one processor. A sleeper offers that to the
	// other goroutines after each slice. If they use it for busyYield, they count as sleepers do.
	slice     = time.Millisecond
	busyYield = 50 * time.Microsecond
)

type census struct {
	count   atomic.Int32
	crowded atomic.Int64 // until this long after started
}

var (
	sleepers census
	started  = time.Now()
)

// arrive notes a sleep, and reports whether it may keep its processor.
func (c *census) arrive(d time.Duration) bool {
	now := time.Since(started)
	if c.count.Add(1) > 1 {
		c.crowded.Store(int64(now + crowdMemory))
		return false
	}
	return d <= shortSleep && int64(now) >= c.crowded.Load()
}

func (c *census) leave() { c.count.Add(-1) }

// share sleeps with the process's only processor.
func (c *census) share(word *uint64, expect uint32, d time.Duration) {
	for yielded := false; ; yielded = true {
		timeout := unix.NsecToTimespec(min(max(d, 0), slice).Nanoseconds())
		errno := futexWait(word, expect, &timeout, true)
		if errno == unix.EAGAIN && yielded { // it was most likely one of them that rang
			break
		}
		if d -= slice; errno != unix.ETIMEDOUT || d <= 0 {
			return
		}
		before := time.Now()
		if runtime.Gosched(); time.Since(before) >= busyYield {
			break
		}
	}
	c.crowded.Store(int64(time.Since(started) + crowdMemory))
}
