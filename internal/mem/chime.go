package mem

import (
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Chime is a counter that any number of processes sleep on, as one of them last
// saw it. It is a hint, and any value will do. A sleeper reads it, then reads the
// condition, then sleeps; the other side makes the condition true, then strikes.
type Chime struct {
	word  *uint64
	heard uint32
}

// Chime reads the chime at a.
func (m *Mem) Chime(a Addr) Chime {
	return Chime{word: &m.words[a], heard: uint32(atomic.LoadUint64(&m.words[a]))}
}

// Strike wakes all who sleep on the chime, or are about to.
func (c Chime) Strike() {
	atomic.AddUint64(c.word, 1)
	// If it fails, the sleepers' timeouts cover for it.
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(c.word)), opWake, math.MaxInt32)
}

// Struck reports whether there has been a Strike since it was read.
func (c Chime) Struck() bool { return uint32(atomic.LoadUint64(c.word)) != c.heard }

// Sleep blocks until a Strike since it was read, a signal, or the end of d.
func (c Chime) Sleep(d time.Duration) {
	timeout := unix.NsecToTimespec(max(d, 0).Nanoseconds())
	keep := sleepers.arrive(d)
	_ = futexWait(c.word, c.heard, &timeout, keep) // however it ends, the caller looks again
	sleepers.leave()
}

// Futex returns what Sleep gives the kernel, for a caller that sleeps by itself.
func (c Chime) Futex() (word *uint32, expect uint32) {
	return (*uint32)(unsafe.Pointer(c.word)), c.heard
}
