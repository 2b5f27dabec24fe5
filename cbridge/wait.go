package main

// #include "bridge.h"
import "C"

import (
	"context"
	"errors"
	"runtime/cgo"
	"syscall"
	"time"
	"unsafe"

	"github.com/pmlock/pmlock/internal/host"
)

// wait is the calling thread's record of a call that may sleep.
type wait = C.struct_wait

// mustSleep is the result of a call that has not ended.
const mustSleep code = C.MUST_SLEEP

// call is one that the front sees through its sleeps.
type call interface {
	// resume follows a sleep. Once giveUp is set, the call must end soon.
	resume(msg *message, w *wait, giveUp error) code
}

var (
	errInterrupted = errors.New("a signal ended the wait")
	errCancelled   = errors.New("the wait was cancelled")
)

// keep files c for goResume. It returns mustSleep.
func keep(w *wait, c call) code {
	w.ticket = C.uintptr_t(cgo.NewHandle(c))
	return mustSleep
}

// begin takes a call's first step, and keeps the call if it must sleep.
func begin(msg *message, w *wait, c call) code {
	if rc := c.resume(msg, w, nil); rc != mustSleep {
		return rc
	}
	return keep(w, c)
}

//export goResume
func goResume(msg *message, w *wait, giveUp C.int) (rc code) {
	defer guard(msg, &rc)
	var reason error
	switch giveUp {
	case C.int(syscall.ETIMEDOUT):
		reason = context.DeadlineExceeded
	case C.int(syscall.EINTR):
		reason = errInterrupted
	case C.int(syscall.ECANCELED):
		reason = errCancelled
	}
	ticket := cgo.Handle(w.ticket)
	if rc = ticket.Value().(call).resume(msg, w, reason); rc != mustSleep {
		ticket.Delete()
	}
	return rc
}

// sleep tells the front how to sleep. It returns mustSleep.
func sleepOn(w *wait, n host.Sleep) code {
	w.word, w.expect, w.sleep_ns = (*C.uint32_t)(unsafe.Pointer(n.Word)), C.uint32_t(n.Expect), C.int64_t(n.For)
	return mustSleep
}

func bellOf(w *wait) *uint32 { return (*uint32)(unsafe.Pointer(&w.bell)) }

// sleepFor is sleep on the thread's own bell.
func sleepFor(w *wait, d time.Duration) code { return sleepOn(w, host.Sleep{Word: bellOf(w), For: d}) }

// ended is a context that has ended with an error of our choice.
type ended struct{ err error }

var closedChannel = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (ended) Deadline() (time.Time, bool) { return time.Time{}, false }
func (ended) Done() <-chan struct{}       { return closedChannel }
func (e ended) Err() error                { return e.err }
func (ended) Value(any) any               { return nil }
