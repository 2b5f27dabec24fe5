package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
)

// relayedExit is an ending that pmlock passes on without a message of its own: a
// command's exit code, or a signal.
type relayedExit struct {
	code   int
	signal syscall.Signal
	dies   bool // by that signal, where otherwise it exits with the code
}

func endedBy(sig syscall.Signal) relayedExit {
	// On Ctrl-C a shell leaves its loop or script only if its child died by SIGINT.
	return relayedExit{code: exitSignal + int(sig), signal: sig, dies: sig == syscall.SIGINT}
}

func (r relayedExit) Error() string { return fmt.Sprintf("exit code %d", r.code) }

func (r relayedExit) exit() {
	if r.dies {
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
	select {
	case <-done:
		return err
	case sig := <-caught:
		cancel()
		<-done
		return endedBy(sig.(syscall.Signal))
	}
}
