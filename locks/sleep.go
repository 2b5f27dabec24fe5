package locks

import (
	"context"
	"errors"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// ending is how a call for the mutex has ended: with a grant if it is zero.
type ending struct {
	stop  error // why it has none, or errAsleep
	fatal error
}

// errAsleep says that a call has not ended, and wants its nap.
var errAsleep = errors.New("asleep")

func (e ending) asleep() bool { return e.stop == errAsleep } //nolint:errorlint // it is never wrapped

// begin starts a call, whose turn it is, and takes it as far as it goes.
func (mu *Mutex) begin(ctx context.Context, mode wait.Mode, try bool) ending {
	if mode != wait.Shared && ctx.Err() == nil {
		if granted, err := mu.fast(mode); granted || err != nil {
			return ending{fatal: err}
		}
	}
	return mu.contend(ctx, mode, try)
}

// fast is the whole of an uncontended exclusive call.
func (mu *Mutex) fast(mode wait.Mode) (granted bool, err error) {
	guard := fault.NewGuard()
	defer func() {
		if guard.Tripped() {
			err = fault.Caught(recover())
		}
	}()
	granted = mu.request.Fast(mode)
	guard.Pass()
	return granted, nil
}

// contend is the rest of begin.
func (mu *Mutex) contend(ctx context.Context, mode wait.Mode, try bool) (e ending) {
	defer fault.Catch(fault.Trap(), &e.fatal)
	stop := ctx.Err()
	if mu.request.Begin(mode, try); stop != nil {
		mu.request.GiveUp()
		return ending{stop: stop}
	}
	return ending{stop: mu.step(ctx)}
}

// resume goes on after a nap, which it first takes unless the caller has.
func (mu *Mutex) resume(ctx context.Context, slept bool) (e ending) {
	defer fault.Catch(fault.Trap(), &e.fatal)
	if !slept {
		mu.mem.Sleep(mu.request.Nap)
	}
	return ending{stop: mu.step(ctx)}
}

func (mu *Mutex) step(ctx context.Context) error {
	switch mu.request.Step() {
	case wait.Granted:
		return nil
	case wait.Busy:
		return ErrBusy
	case wait.Asleep:
	}
	// The request listens by now, so a nudge that follows these tests ends its nap.
	stop := ctx.Err()
	if stop == nil {
		stop = mu.me.life.Err()
	}
	if stop == nil {
		stop = mu.deadlock()
	}
	if stop == nil {
		return errAsleep
	}
	mu.request.GiveUp()
	return stop
}

// sleep sees a call through its naps.
func (mu *Mutex) sleep(ctx context.Context) ending {
	if ctx.Done() != nil {
		defer whenDone(ctx, mu.nudge)()
	}
	for {
		if e := mu.resume(ctx, false); !e.asleep() {
			return e
		}
	}
}

// nudge makes a sleeper look at its contexts. Any goroutine may call it.
func (mu *Mutex) nudge() {
	// If the page has vanished, the sleeper finds that too.
	_ = fault.Try(func() { mu.room.Nudge(mu.mem, mu.slot) })
}

// whenDone is context.AfterFunc, with a stop that also waits for f.
func whenDone(ctx context.Context, f func()) (stop func()) {
	done := make(chan struct{})
	unhook := context.AfterFunc(ctx, func() {
		defer close(done)
		f()
	})
	return func() {
		if !unhook() {
			<-done
		}
	}
}
