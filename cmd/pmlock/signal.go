package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
)

// relayedExit is an ending that pmlock passes on without a message of its own: a
// command's exit code, or a signal.
type relayedExit struct {
	code   int
	signal syscall.Signal
}

func endedBy(sig syscall.Signal) relayedExit {
	return relayedExit{code: exitSignal + int(sig), signal: sig}
}

func (r relayedExit) Error() string { return fmt.Sprintf("exit code %d", r.code) }

func (r relayedExit) exit() {
	// On Ctrl-C a shell leaves its loop or script only if its child died by SIGINT.
	if r.signal == syscall.SIGINT {
		run.Die(r.signal) // else the code below says the same
	}
	os.Exit(r.code)
}

// catch delivers signals to a channel for the rest of the process's life. One
// that is ignored, as under nohup, stays so, here and in children.
func catch(signals ...syscall.Signal) <-chan os.Signal {
	caught := make(chan os.Signal, len(signals))
	for _, sig := range signals {
		if !signal.Ignored(sig) {
			signal.Notify(caught, sig)
		}
	}
	return caught
}

// signalLag is how long a failure waits to be explained by a signal. One that is sent
// to our process group may end a worker, and so f, before it reaches us.
const signalLag = 250 * time.Millisecond

// untilSignal calls f, and cancels its context if a signal comes. It then returns
// the signal as a relayedExit, whatever f returned. Later signals stay in caught.
func untilSignal(ctx context.Context, caught <-chan os.Signal, f func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = f(ctx)
	}()
	sig := nextSignal(caught, done)
	if sig == 0 && err != nil {
		late, stop := context.WithTimeout(ctx, signalLag)
		defer stop()
		sig = nextSignal(caught, late.Done())
	}
	if sig == 0 {
		return err
	}
	cancel()
	<-done
	return endedBy(sig)
}

// nextSignal returns 0 once over is closed. It skips the SIGPIPE of a write to a
// worker that has ended, which has an error of its own.
func nextSignal(caught <-chan os.Signal, over <-chan struct{}) syscall.Signal {
	for {
		select {
		case <-over:
			return 0
		case sig := <-caught:
			if sig != syscall.SIGPIPE || outputIsBroken() {
				return sig.(syscall.Signal)
			}
		}
	}
}

func outputIsBroken() bool {
	streams := []unix.PollFd{{Fd: int32(unix.Stdout)}, {Fd: int32(unix.Stderr)}} // asking for nothing reports only faults
	broken, _ := unix.Poll(streams, 0)                                           // the next write raises SIGPIPE again
	return broken > 0
}
