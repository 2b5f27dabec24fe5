package run

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// signals is those that a run passes on to its command.
type signals struct {
	caught chan os.Signal
	// held is those that our caller had blocked. They end no wait, and stay pending
	// in the command.
	held chan os.Signal
}

// catchSignals lasts for the rest of the process's life. What our caller ignores, we do.
func catchSignals() signals {
	passed := []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM,
		syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM}
	s := signals{make(chan os.Signal, len(passed)), make(chan os.Signal, len(passed))}
	for _, sig := range passed {
		switch {
		case wasIgnored(sig):
			signal.Ignore(sig)
		case wasBlocked(sig):
			signal.Notify(s.held, sig)
		default:
			signal.Notify(s.caught, sig)
		}
	}
	return s
}

// interrupt calls f, and cancels its context if a signal comes, which it returns.
func (s signals) interrupt(f func(context.Context) error) (syscall.Signal, error) {
	ctx, cancel := context.WithCancel(context.Background())
	var sig syscall.Signal
	done := make(chan struct{})
	go func() {
		defer close(done)
		select {
		case caught := <-s.caught:
			sig = caught.(syscall.Signal)
			cancel()
		case <-ctx.Done():
		}
	}()
	err := f(ctx)
	cancel()
	<-done
	return sig, err
}

// forward passes signals to a process for as long as f takes, and returns which.
func (s signals) forward(pid int, f func()) map[syscall.Signal]bool {
	sent := map[syscall.Signal]bool{}
	stop, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		for {
			var sig os.Signal
			select {
			case sig = <-s.caught:
			case sig = <-s.held:
			case <-stop:
				return
			}
			sent[sig.(syscall.Signal)] = true
			_ = syscall.Kill(pid, sig.(syscall.Signal)) // it may have changed its user
		}
	}()
	f()
	close(stop)
	<-done
	return sent
}
