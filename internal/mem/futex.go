package mem

import (
	"math"
	"runtime"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Sleep describes a futex wait on a bell. It ends when the bell's low half is not Expect, at a
// wake-up or a signal, or after For. It always has a timeout, since a ringer can
// die between its store and its wake-up.
type Sleep struct {
	Bell   Addr
	Expect uint32
	For    time.Duration
}

// Sleep blocks as n says. Every way in which it ends means the same: look again.
func (m *Mem) Sleep(n Sleep) {
	keep := sleepers.arrive(n.For)
	if word := &m.words[n.Bell]; keep && runtime.GOMAXPROCS(0) == 1 {
		sleepers.share(word, n.Expect, n.For)
	} else {
		timeout := unix.NsecToTimespec(max(n.For, 0).Nanoseconds())
		_ = futexWait(word, n.Expect, &timeout, keep)
	}
	sleepers.leave()
}

// Futex returns the word that a Sleep on the bell at a waits on.
func (m *Mem) Futex(a Addr) *uint32 { return (*uint32)(unsafe.Pointer(&m.words[a])) }

// Shared futex operations, keyed by file and offset and not by process.
const (
	opWait = 0
	opWake = 1
)

// futexWait waits on the word's low half, which comes first on the little-endian
// machines that libpmem runs on.
//
//go:nosplit
//go:norace
func futexWait(word *uint64, expect uint32, timeout *unix.Timespec, keepProcessor bool) syscall.Errno {
	if !keepProcessor {
		entersyscallblock()
	}
	_, _, errno := syscall.RawSyscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), opWait,
		uintptr(expect), uintptr(unsafe.Pointer(timeout)), 0, 0)
	if !keepProcessor {
		exitsyscall()
	}
	return errno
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
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(word)), opWake, math.MaxInt32)
}
