package locks

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// condition is the goroutines that wait on one Mutex.
type condition struct {
	mu     sync.Mutex
	shared wait.Condition
	latest round
}

// round is the waiters that will wake together.
type round struct {
	id      wait.Round
	sleeper chan struct{} // full while one of them sleeps on the futex; the rest need no thread
}

// Wait ends the critical section as Unlock does, sleeps until a Signal or Broadcast,
// and returns with a new grant. It may wake for no reason, so call it in a loop. An
// interrupted section wakes all waiters, since its holder may have owed them a signal.
//
// If Wait returns an error, the mutex is not held. Should the goroutine go on as if it
// were, as with sync.Cond, its next Unlock releases nothing and returns ErrNotHeld.
func (mu *Mutex) Wait(ctx context.Context) (Grant, error) {
	if err := mu.mayWait(); err != nil {
		return Grant{}, err
	}
	grant, err := mu.wait(ctx)
	if err != nil {
		mu.section.outside.add()
	}
	return grant, err
}

func (mu *Mutex) mayWait() error {
	if mu.section.outside.has() {
		return mu.refuseOutsider()
	}
	if !mu.local.resume() {
		return mu.refusal(ErrNotHeld)
	}
	unconfirmed, grouped := mu.section.unconfirmed, mu.section.group != nil
	switch mu.local.hold(); {
	case unconfirmed:
		return mu.refusal(ErrNotHeld)
	case grouped:
		return mu.wrap(errGrouped)
	}
	return nil
}

func (mu *Mutex) wait(ctx context.Context) (Grant, error) {
	if ctx == nil {
		return Grant{}, errors.Join(errNilContext, mu.Unlock())
	}
	r, err := mu.joinCondition()
	if err != nil {
		return Grant{}, errors.Join(err, mu.Unlock())
	}
	var grant Grant
	update, parts := mu.section.update.owner, slices.Clone(mu.section.update.parts)
	if err = mu.Unlock(); err == nil {
		err = mu.awaitSignal(ctx, r)
	}
	if err == nil {
		grant, err = mu.Lock(ctx)
	}
	if mu.leaveCondition(r.id, err == nil); err == nil && update != 0 {
		mu.giveToUpdate(update, grant, parts)
		if err = mu.Protect(parts...); err != nil {
			return Grant{}, join(err, mu.Rollback())
		}
	}
	return grant, err
}

// Signal wakes at least one of the mutex's waiters, in any process, if there is one.
// Should that one die, be paused or give up before it holds the mutex again, another
// is woken. Signal never blocks. Call it before Unlock: a holder that dies between
// Unlock and Signal has interrupted nothing, and nobody is woken.
func (mu *Mutex) Signal() error { return mu.signal((*wait.Room).Signal) }

// Broadcast is Signal for all waiters.
func (mu *Mutex) Broadcast() error { return mu.signal((*wait.Room).Broadcast) }

func (mu *Mutex) signal(wake func(*wait.Room, *mem.Mem)) error {
	return mu.concurrently(func() { wake(&mu.room, mu.mem) })
}

// withCondition runs f with the slot's side of the condition to itself.
func (mu *Mutex) withCondition(f func(*condition)) error {
	return mu.concurrently(func() {
		mu.condition.mu.Lock()
		defer mu.condition.mu.Unlock()
		f(&mu.condition)
	})
}

func (mu *Mutex) joinCondition() (r round, err error) {
	err = mu.withCondition(func(c *condition) {
		if id := c.shared.Join(); id != c.latest.id || c.latest.sleeper == nil {
			c.latest = round{id: id, sleeper: make(chan struct{}, 1)}
		}
		r = c.latest
	})
	return r, err
}

func (mu *Mutex) stepCondition(id wait.Round) (sleep mem.Sleep, asleep bool, err error) {
	err = mu.withCondition(func(c *condition) { sleep, asleep = c.shared.Step(id) })
	return sleep, asleep && err == nil, err
}

// leaveCondition has nothing to report. After an error, the next call has it, and
// others deal with the place as with that of the dead.
func (mu *Mutex) leaveCondition(id wait.Round, holds bool) {
	_ = mu.withCondition(func(c *condition) { c.shared.Leave(id, holds) })
}

func (mu *Mutex) awaitSignal(ctx context.Context, r round) error {
	select {
	case r.sleeper <- struct{}{}:
		defer func() { <-r.sleeper }()
	case <-ctx.Done():
		return mu.refusal(unsignalled(ctx.Err()))
	}
	if ctx.Done() != nil {
		defer whenDone(ctx, func() { _ = mu.concurrently(mu.wakeCondition) })() // the sleeper meets the same error
	}
	for {
		sleep, asleep, err := mu.stepCondition(r.id)
		switch {
		case !asleep:
			return err
		case ctx.Err() != nil:
			return mu.refusal(unsignalled(ctx.Err()))
		}
		// Close may unmap the pool meanwhile, which only makes the system call fail.
		mu.mem.Sleep(sleep)
	}
}

func unsignalled(reason error) error { return fmt.Errorf("no signal came: %w", reason) }

func (mu *Mutex) wakeCondition() { mu.room.WakeCondition(mu.mem, mu.slot) }
