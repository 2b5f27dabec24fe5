package stats

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/streams"
)

// Clocks is one reading of the two clocks.
type Clocks struct {
	Date time.Time
	// Uptime is the host's CLOCK_MONOTONIC, which is the same in every time namespace and
	// stands still while the host is suspended. It is 0 if it cannot be told.
	Uptime time.Duration
}

// Now reads the clocks.
func Now() Clocks {
	var monotonic unix.Timespec
	offset, known := namespaceOffset()
	if !known || unix.ClockGettime(unix.CLOCK_MONOTONIC, &monotonic) != nil {
		return Clocks{Date: time.Now()}
	}
	return Clocks{Date: time.Now(), Uptime: max(0, time.Duration(monotonic.Nano())-offset)}
}

// namespaceOffset returns what our time namespace adds to CLOCK_MONOTONIC.
func namespaceOffset() (offset time.Duration, known bool) {
	const hostNamespace = "time:[4026531834]" // the kernel's PROC_TIME_INIT_INO
	ours, err := os.Readlink("/proc/thread-self/ns/time")
	if ours == hostNamespace || errors.Is(err, fs.ErrNotExist) { // or the kernel has no others
		return 0, true
	}
	// The kernel shows only the offsets that our children would get.
	if shown, _ := os.Readlink("/proc/self/ns/time_for_children"); err != nil || shown != ours {
		return 0, false
	}
	text, err := streams.ReadFile("/proc/self/timens_offsets")
	if err != nil {
		return 0, false
	}
	var clock string
	var seconds, nanoseconds time.Duration
	_, err = fmt.Sscan(string(text), &clock, &seconds, &nanoseconds)
	return seconds*time.Second + nanoseconds, err == nil && clock == "monotonic"
}
