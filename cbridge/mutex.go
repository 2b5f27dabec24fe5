package main

// #include "backend.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// mutexOf returns nil if the handle is stale.
func mutexOf(h cHandle, index C.uint) *locks.Mutex {
	if me := participants.Get(uintptr(h)); me != nil {
		return me.Mutex(int(index))
	}
	return nil
}

//export goLock
func goLock(msg *message, h cHandle, index C.uint, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	mu := mutexOf(h, index)
	if mu == nil {
		return staleParticipant(msg)
	}
	grant, err := mu.Lock(context.Background())
	return granted(msg, out, grant, err)
}

//export goTryLock
func goTryLock(msg *message, h cHandle, index C.uint, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	mu := mutexOf(h, index)
	if mu == nil {
		return staleParticipant(msg)
	}
	grant, err := mu.TryLock()
	return granted(msg, out, grant, err)
}

//export goClockLock
func goClockLock(msg *message, h cHandle, index C.uint, clock C.int, at *C.const_timespec, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	mu := mutexOf(h, index)
	switch {
	case mu == nil:
		return staleParticipant(msg)
	case clock != unix.CLOCK_REALTIME && clock != unix.CLOCK_MONOTONIC:
		return invalid(msg, fmt.Sprintf("clock %d; use CLOCK_MONOTONIC or CLOCK_REALTIME", clock))
	case at.tv_nsec < 0 || time.Duration(at.tv_nsec) >= time.Second:
		return invalid(msg, fmt.Sprintf("a deadline with tv_nsec %d; give 0 to 999999999", at.tv_nsec))
	}
	grant, err := lockUntil(mu, deadline{int32(clock), int64(at.tv_sec), int64(at.tv_nsec)})
	return granted(msg, out, grant, err)
}

// deadline is a reading of one of the system's clocks.
type deadline struct {
	clock     int32
	sec, nsec int64
}

// left is the time to go. A deadline centuries away must not overflow, so it is
// waited for a day at a time.
func (d deadline) left() time.Duration {
	const day = 24 * 60 * 60
	var now unix.Timespec
	_ = unix.ClockGettime(d.clock, &now) // both clocks always exist
	if d.sec < now.Sec {
		return 0
	}
	return time.Duration(min(d.sec-now.Sec, day))*time.Second + time.Duration(d.nsec-now.Nsec)
}

func lockUntil(mu *locks.Mutex, d deadline) (locks.Grant, error) {
	for {
		ctx, cancel := context.WithTimeout(context.Background(), d.left())
		grant, err := mu.Lock(ctx)
		cancel()
		if !errors.Is(err, context.DeadlineExceeded) {
			return grant, err
		}
		if d.left() > 0 { // a day has passed, or the clock was set back
			continue
		}
		// Lock refuses a context that has ended, where pthreads take a free mutex.
		if grant, tryErr := mu.TryLock(); !errors.Is(tryErr, locks.ErrBusy) {
			return grant, tryErr
		}
		return grant, err
	}
}

// granted is result for the calls that lock.
func granted(msg *message, out *C.pmlock_grant, grant locks.Grant, err error) code {
	if err != nil {
		return result(msg, err)
	}
	if out != nil {
		out.sequence, out.interrupted = C.uint64_t(grant.Sequence), cBool(grant.Interrupted)
		clear(out.reserved[:])
		putString(out.previous[:], grant.Previous)
	}
	if !grant.Interrupted {
		return 0
	}
	whose := "an anonymous holder"
	if grant.Previous != "" {
		whose = fmt.Sprintf("%q", grant.Previous)
	}
	return report(msg, syscall.EOWNERDEAD,
		"the mutex is granted, but "+whose+" did not finish its critical section; repair the data, then unlock")
}

//export goUnlock
func goUnlock(msg *message, h cHandle, index C.uint, abandon C.int) (rc code) {
	defer guard(msg, &rc)
	switch mu := mutexOf(h, index); {
	case mu == nil:
		return staleParticipant(msg)
	case abandon != 0:
		return result(msg, mu.Abandon())
	default:
		return result(msg, mu.Unlock())
	}
}
