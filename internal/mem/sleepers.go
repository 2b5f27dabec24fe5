package mem

import (
	"runtime"
	"sync/atomic"
	"time"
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
	return d <= shortSleep && int64(now) >= c.crowded.Load() && runtime.GOMAXPROCS(0) > 1
}

func (c *census) leave() { c.count.Add(-1) }
