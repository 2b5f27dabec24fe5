package mem

import (
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// EventCount is a counter that any number of processes sleep on, as one of them last
// saw it. It is a hint, and any value will do. A sleeper reads it, then reads the
// condition, then sleeps; the other side makes the condition true, then advances it.
type EventCount struct {
	word  *uint64
	heard uint32
}

// EventCount reads the count at a.
func (m *Mem) EventCount(a Addr) EventCount {
	return EventCount{word: &m.words[a], heard: uint32(atomic.LoadUint64(&m.words[a]))}
}

// Advance wakes all who sleep on the count, or are about to.
func (c EventCount) Advance() {
	atomic.AddUint64(c.word, 1)
	// If it fails, the sleepers' timeouts cover for it.
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(c.word)), opWake, math.MaxInt32)
}

// Advanced reports whether there has been an Advance since it was read.
func (c EventCount) Advanced() bool { return uint32(atomic.LoadUint64(c.word)) != c.heard }

// Sleep blocks until an Advance since it was read, a signal, or the end of d.
func (c EventCount) Sleep(d time.Duration) {
	timeout := unix.NsecToTimespec(max(d, 0).Nanoseconds())
	keep := sleepers.arrive(d)
	_ = futexWait(c.word, c.heard, &timeout, keep) // however it ends, the caller looks again
	sleepers.leave()
}

// Futex returns what Sleep gives the kernel, for a caller that sleeps by itself.
func (c EventCount) Futex() (word *uint32, expect uint32) {
	return (*uint32)(unsafe.Pointer(c.word)), c.heard
}
