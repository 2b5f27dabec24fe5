package run

// #include "signals.h"
import "C"

import (
	"context"
	"os"
	"slices"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// The signals that a run passes on: those that ask a program to end, and the others.
var (
	endingSignals = []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM}
	otherSignals  = []syscall.Signal{syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM}
)

// catchSignals lasts for the rest of the process's life, and returns a context that
// the first signal ends. It leaves out those that our caller ignores or blocks.
func catchSignals() (*untilSignal, error) {
	var bell [2]int
	if err := unix.Pipe2(bell[:], unix.O_CLOEXEC|unix.O_NONBLOCK); err != nil {
		return nil, os.NewSyscallError("pipe", err)
	}
	for _, sig := range slices.Concat(endingSignals, otherSignals) {
		C.run_catch(C.int(sig), C.int(bell[1]))
	}
	C.run_die_by_faults_sent()
	ctx := &untilSignal{bell: bell[0], rung: make(chan struct{}, 1)}
	ctx.Context, ctx.cancel = context.WithCancel(context.Background())
	return ctx, nil
}

// untilSignal listens to the handler's bell only once somebody waits. That takes a
// thread and the runtime's poller, which a run that meets nobody is spared.
type untilSignal struct {
	context.Context
	cancel    context.CancelFunc
	bell      int
	rung      chan struct{}
	listening sync.Once
}

func (c *untilSignal) Done() <-chan struct{} {
	c.next()
	return c.Context.Done()
}

func (c *untilSignal) Err() error {
	if keptSignal() != 0 {
		c.cancel()
	}
	return c.Context.Err()
}

// next returns a channel that is ready after each signal.
func (c *untilSignal) next() <-chan struct{} {
	c.listening.Do(func() { go c.listen() })
	return c.rung
}

func (c *untilSignal) listen() {
	bell := os.NewFile(uintptr(c.bell), "signals")
	for { // for ever, or the file's finalizer would leave the handler a broken pipe
		if _, err := bell.Read(make([]byte, 1)); err != nil {
			return
		}
		c.cancel()
		select {
		case c.rung <- struct{}{}:
		default:
		}
	}
}

// keptSignal returns a signal that has come and not been passed on, or 0.
func keptSignal() syscall.Signal { return syscall.Signal(C.run_kept()) }

// signalSet is a run_signals.
type signalSet uint64

// takeSignals returns those that have come and not been passed on.
func takeSignals() signalSet { return signalSet(C.run_take()) }

// forBackground adds SIGTERM to SIGINT and SIGQUIT, which a script's background steps ignore.
func (s signalSet) forBackground() signalSet {
	if (s|s>>C.RUN_TO_GROUP)&(1<<syscall.SIGINT|1<<syscall.SIGQUIT) != 0 {
		s |= 1 << syscall.SIGTERM
	}
	return s
}

func (s signalSet) send(pid int) { C.run_send(C.pid_t(pid), C.run_signals(s)) }

// passSignals sends a process those that are kept, and all that come until stop is called.
func passSignals(pid int) (stop func()) {
	C.run_pass_to(C.pid_t(pid))
	return func() { C.run_pass_to(0) }
}

func askedToEnd() bool {
	return slices.ContainsFunc(endingSignals, func(sig syscall.Signal) bool { return bool(C.run_has_caught(C.int(sig))) })
}
