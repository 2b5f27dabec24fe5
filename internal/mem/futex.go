package mem

import (
	"runtime"
	"sync/atomic"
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
	// The futex is the word's low half, which comes first on the little-endian
	// machines that libpmem runs on. Every outcome means the same: look again.
	expect := uintptr(uint32(b.armed | asleep))
	if d <= shortSleep && runtime.GOMAXPROCS(0) > 1 && dozing.CompareAndSwap(false, true) {
		_, _, _ = unix.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(b.word)), opWait, expect, uintptr(unsafe.Pointer(&timeout)), 0, 0)
		dozing.Store(false)
		return
	}
	_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(b.word)), opWait, expect, uintptr(unsafe.Pointer(&timeout)), 0, 0)
}

// When a goroutine blocks in a system call, the Go runtime takes its processor
// away and then polls every 20 µs for a while. With dozens of processes doing
// that, the polling takes a third of the machine. So one goroutine per process may
// keep its processor through a short sleep, as it would through a short
// computation. The garbage collector's signal still interrupts it.
const shortSleep = 5 * time.Millisecond

var dozing atomic.Bool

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

func futexWake(word *uint64) {
	// If it fails, the sleeper's timeout covers for it.
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), opWake, 1)
}
