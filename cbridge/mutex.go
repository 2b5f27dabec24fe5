package main

// #include "bridge.h"
import "C"

import (
	"slices"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/lockorder"
	"github.com/pmlock/pmlock/locks"
)

// mutex is where a participant's threads meet over one mutex. It lends the mutex
// to the front while they have no call in Go, and lines up those that must wait for
// each other.
type mutex struct {
	me    *participant
	index int
	mu    *locks.Mutex
	host  host.Mutex[locks.Grant]

	lockorder.Mutex[lockorder.CMutex]
	calls int       // under way in Go, asleep or not
	line  []*uint32 // the bells of those that wait for the Mutex's local lock, oldest first
	loan  loan
}

// recallPause is the wait for a thread that is in the middle of a passage.
const recallPause = 20 * time.Microsecond

func pause() {
	t := unix.NsecToTimespec(recallPause.Nanoseconds())
	_ = unix.Nanosleep(&t, nil) // time.Sleep would need another thread
}

// tryEnter begins a call, unless the front is using the mutex.
func (s *mutex) tryEnter() bool {
	s.Lock()
	defer s.Unlock()
	if !s.loan.recall(s.host) {
		return false
	}
	s.calls++
	return true
}

func (s *mutex) enter() {
	for !s.tryEnter() {
		pause()
	}
}

// leave ends a call.
func (s *mutex) leave() {
	s.Lock()
	defer s.Unlock()
	if s.calls--; s.calls == 0 && !s.me.retired.Load() {
		s.loan.lend(s)
	}
}

// retire takes the mutex back for good. The participant has been marked.
func (s *mutex) retire() {
	s.enter()
	s.Lock()
	s.loan.retire()
	// The first in line may yet be granted the mutex, and then cannot unlock to pass the local lock.
	for _, bell := range s.line {
		ring(bell)
	}
	s.Unlock()
	s.leave()
}

// lineUp adds a bell to the line, unless it is there or there is no line and
// force is not set. It reports whether nobody is before it.
func (s *mutex) lineUp(bell *uint32, force bool) (first bool) {
	s.Lock()
	defer s.Unlock()
	atomic.StoreUint32(bell, 0)
	if (force || len(s.line) > 0) && !slices.Contains(s.line, bell) {
		s.line = append(s.line, bell)
	}
	return len(s.line) == 0 || s.line[0] == bell
}

func (s *mutex) quitLine(bell *uint32) {
	s.Lock()
	defer s.Unlock()
	s.line = slices.DeleteFunc(s.line, func(b *uint32) bool { return b == bell })
}

// leaveLineBegun is quitLine for a call that has begun. A writer goes on with any request
// that the front has left.
func (s *mutex) leaveLineBegun(bell *uint32, writer bool) {
	s.quitLine(bell)
	s.Lock()
	defer s.Unlock()
	s.loan.stopped = s.loan.stopped && !writer
}

// wakeNext follows whatever may have freed the Mutex's local lock, or shut it.
func (s *mutex) wakeNext() {
	s.Lock()
	defer s.Unlock()
	if len(s.line) > 0 {
		ring(s.line[0])
	}
}

func ring(bell *uint32) {
	const futexWake = 1
	if atomic.SwapUint32(bell, 1) == 0 {
		_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(bell)), futexWake, 1) // it cannot fail
	}
}
