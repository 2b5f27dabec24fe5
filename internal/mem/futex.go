package mem

import (
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Bell is a Waiter's handle on an armed bell.
type Bell struct {
	word  *uint64
	armed uint64
}

// SilentBell returns a bell that nobody rings, for a sleep that Nudge can end.
func SilentBell() Bell {
	const armed = 1 << 1
	word := uint64(armed)
	return Bell{word: &word, armed: armed}
}

// Rung reports whether the wait is over.
func (b Bell) Rung() bool { return atomic.LoadUint64(b.word)&^asleep != b.armed }

// Spin polls the bell up to n times and reports whether it rang.
func (b Bell) Spin(n int) bool {
	for range n {
		if b.Rung() {
			return true
		}
		Pause()
	}
	return false
}

// Sleep blocks until the bell rings, a Nudge comes, a signal arrives or d has
// passed. It always needs a timeout, since a ringer can die between its store
// and its wake. It does not block if stop is set; whoever sets stop must Nudge.
func (b Bell) Sleep(d time.Duration, stop *atomic.Bool) {
	atomic.CompareAndSwapUint64(b.word, b.armed, b.armed|asleep)
	if stop.Load() {
		return
	}
	timeout := unix.NsecToTimespec(max(d, 0).Nanoseconds())
	keep := sleepers.arrive(d)
	futexWait(b.word, uint32(b.armed|asleep), &timeout, keep)
	sleepers.leave()
}

// Nudge ends a Sleep without ringing. Clearing the bit also fails a futex wait
// that is about to begin.
func (b Bell) Nudge() {
	atomic.CompareAndSwapUint64(b.word, b.armed|asleep, b.armed)
	futexWake(b.word)
}

// Shared futex operations, keyed by file and offset and not by process.
const (
	opWait = 0
	opWake = 1
)

// futexWait waits on the word's low half, which comes first on the little-endian
// machines that libpmem runs on. Every outcome means the same: look again.
//
//go:nosplit
//go:norace
func futexWait(word *uint64, expect uint32, timeout *unix.Timespec, keepProcessor bool) {
	if !keepProcessor {
		entersyscallblock()
	}
	_, _, _ = syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), opWait,
		uintptr(expect), uintptr(unsafe.Pointer(timeout)), 0, 0)
	if !keepProcessor {
		exitsyscall()
	}
}

// An ordinary system call gives up its Go processor only once the runtime notices
// that it blocks, and a waiter that has been woken may need that processor. These
// give it up at once. The Go project keeps both linkable (go.dev/issue/67401).

//go:linkname entersyscallblock runtime.entersyscallblock
func entersyscallblock()

//go:linkname exitsyscall runtime.exitsyscall
func exitsyscall()

func futexWake(word *uint64) {
	// If it fails, the sleeper's timeout covers for it.
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), opWake, 1)
}
