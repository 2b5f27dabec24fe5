package locks

import (
	"cmp"
	"context"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// Lock waits for the mutex. If ctx ends first the error wraps the context's, and
// says who holds the mutex. A request that was given up needs no further call.
func (mu *Mutex) Lock(ctx context.Context) (Grant, error) { return mu.lock(ctx, wait.Exclusive, false) }

// TryLock is Lock that returns ErrBusy and does not wait for a holder. It does
// first clear away dead waiters, and a dead holder that may be taken over. While
// the mutex is only changing hands it waits for that: for about 10 ms, or 0.1 s if
// it must pass over a StrictFIFO waiter that is paused.
func (mu *Mutex) TryLock() (Grant, error) { return mu.lock(context.Background(), wait.Exclusive, true) }

// lock takes the local lock, and then the mutex.
func (mu *Mutex) lock(ctx context.Context, mode wait.Mode, try bool) (Grant, error) {
	switch {
	case ctx == nil:
		return Grant{}, errNilContext
	case mu.local.tryEnter():
	case try:
		return Grant{}, mu.refusal(ErrBusy)
	case !mu.local.enter(ctx, mu.me.life):
		return Grant{}, mu.refusal(ctx.Err())
	}
	if mode != wait.Shared && ctx.Err() == nil {
		switch granted, err := mu.uncontended(mode); {
		case granted:
			return mu.hold()
		case err != nil:
			return Grant{}, mu.fail(err)
		}
	}
	var refused error
	fatal := fault.Try(func() { refused = mu.contend(ctx, mode, try) })
	return mu.endCall(refused, fatal)
}

// uncontended is all that an exclusive call needs if it meets nobody.
func (mu *Mutex) uncontended(mode wait.Mode) (granted bool, err error) {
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

// contend steps and sleeps until there is a grant, or returns why there is none.
func (mu *Mutex) contend(ctx context.Context, mode wait.Mode, try bool) error {
	mu.request.Begin(mode, try)
	if err := ctx.Err(); err != nil {
		mu.request.GiveUp()
		return err
	}
	asleep, err := mu.step(ctx)
	if asleep && ctx.Done() != nil {
		defer whenDone(ctx, mu.wake)()
	}
	for asleep {
		mu.mem.Sleep(mu.request.Sleep)
		asleep, err = mu.step(ctx)
	}
	return err
}

// step takes the call to its grant, to its next sleep, or to an error that ends it.
func (mu *Mutex) step(ctx context.Context) (asleep bool, err error) {
	switch mu.request.Step() {
	case wait.Granted:
		return false, nil
	case wait.Busy:
		return false, ErrBusy
	case wait.Asleep:
	}
	// The request listens by now, so a wake that follows these tests ends its sleep.
	if err = cmp.Or(ctx.Err(), mu.me.life.Err()); err == nil {
		err = mu.deadlock()
	}
	if err != nil {
		mu.request.GiveUp()
	}
	return err == nil, err
}

// endCall ends a call, and its local lock. It has a grant, unless it was refused or stopped like a crash.
func (mu *Mutex) endCall(refused, fatal error) (Grant, error) {
	switch {
	case fatal != nil:
		return Grant{}, mu.fail(fatal)
	case refused != nil:
		mu.local.leave()
		return Grant{}, mu.refusal(refused)
	case mu.request.Mode() != wait.Shared:
		return mu.hold()
	}
	raceAcquire(mu)
	grant := Grant(mu.request.Grant)
	mu.enrolled.Store(true)
	mu.trace(tracer.RLocked)
	mu.local.leave()
	return mu.unlessClosing(grant)
}

// hold ends a call that was granted the mutex exclusively.
func (mu *Mutex) hold() (Grant, error) {
	raceAcquire(mu)
	grant := Grant(mu.request.Grant)
	mu.trace(tracer.Locked)
	mu.section.begin()
	mu.section.unconfirmed = mu.request.Mode() == wait.Unconfirmed
	if mu.me.life.Err() != nil {
		return Grant{}, mu.refuseGrant(grant)
	}
	mu.local.hold()
	return grant, nil
}

// wake makes a sleeper look at its contexts. Any goroutine may call it.
func (mu *Mutex) wake() {
	// If the page has vanished, the sleeper finds that too.
	_ = fault.Try(func() { mu.room.Wake(mu.mem, mu.slot) })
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
