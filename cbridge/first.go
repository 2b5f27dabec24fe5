package main

// These calls sleep in Go. Only the front of release 0.1.0 makes them: a server that
// was started before an upgrade has that, and its new children load this Go part.

// #include "backend.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

//export goOpen
func goOpen(msg *message, path *C.const_char, given *C.const_options, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	o, rc := newOpening(msg, path, given, out)
	if rc != 0 {
		return rc
	}
	p, err := locks.Open(o.path, o.options)
	return o.end(msg, p, err)
}

//export goAttach
func goAttach(msg *message, h cHandle, name *C.const_char, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	a := arrival{pool: pools.Get(uintptr(h)), out: out}
	if a.pool == nil {
		return stalePool(msg)
	}
	me, err := a.pool.Attach(C.GoString(name))
	return a.end(msg, me, err)
}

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
