package locks

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/adaptive"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Mutex is one participant's handle on one of a pool's mutexes. It is not
// re-entrant and not tied to a goroutine or thread. Goroutines that share a
// Mutex exclude each other, as with sync.Mutex.
//
// If lock state cannot be made durable, or is damaged, the call returns the error
// and the participant is closed as if it had died there.
type Mutex struct {
	me     *Participant
	index  int
	shared *mutex.Mutex
	gate   gate
	// dormant says that our name died holding the mutex and has not asked for it
	// since. We do not have the right to drive the request.
	dormant atomic.Bool
	helping sync.Mutex

	// The gate guards the rest.
	mem      *mem.Mem // waits through waiter
	waiter   waiter
	settled  bool // our last call ran to its end, so there is nothing to recover
	finisher *finisher
	pace     pace
}

// Grant describes an entry to the critical section.
type Grant struct {
	// Interrupted says that the last critical section did not finish, so what the
	// mutex guards may need repair. Every grant says so until a holder calls Unlock.
	Interrupted bool
	// Previous is the name whose section that was: "" if it was anonymous, or if
	// Interrupted is false.
	Previous string
	// Sequence is a fencing token. It rises with each new grant, across crashes
	// and, unless Persistence is None, power loss. Re-entry gets the same value.
	Sequence uint64
}

func newMutex(me *Participant, index int) *Mutex {
	mu := &Mutex{me: me, index: index, shared: me.pool.state.Mutex(index)}
	mu.gate.init()
	mu.waiter.mu = mu
	mu.mem = me.pool.mem.WithWaiter(&mu.waiter)
	return mu
}

// Lock waits for the mutex. If ctx ends first the error wraps the context's, and
// says who holds the mutex. A request that was given up needs no further call.
func (mu *Mutex) Lock(ctx context.Context) (Grant, error) {
	if ctx == nil {
		return Grant{}, errNilContext
	}
	if !mu.gate.tryEnter() && (mu.gate.state.Load() == gateShut || !mu.gate.enter(ctx, mu.me.life)) {
		return Grant{}, mu.refusal(ctx.Err())
	}
	return mu.lock(ctx, false)
}

// TryLock is Lock that returns ErrBusy and does not wait for a holder. It does
// first clear away dead waiters, and a dead holder that may be taken over. While
// the mutex is only changing hands it waits for that, for about 10 ms.
func (mu *Mutex) TryLock() (Grant, error) {
	if !mu.gate.tryEnter() {
		return Grant{}, mu.refusal(ErrBusy)
	}
	return mu.lock(context.Background(), true)
}

// lock runs with the gate entered.
func (mu *Mutex) lock(ctx context.Context, try bool) (Grant, error) {
	grant, stop, err := mu.acquire(ctx, try)
	if stop == nil && err == nil {
		raceAcquire(mu)
		mu.gate.hold()
		return Grant(grant), nil
	}
	if err != nil {
		return Grant{}, mu.fail(err)
	}
	mu.gate.leave()
	return Grant{}, mu.refusal(stop)
}

// acquire returns a grant, or why it stopped, or a fatal error.
func (mu *Mutex) acquire(ctx context.Context, try bool) (grant mutex.Grant, stop, err error) {
	defer fault.Catch(fault.Trap(), &err)
	if stop = ctx.Err(); stop != nil {
		mu.help() // or callers with short deadlines would never get past a death
		return grant, stop, nil
	}
	if try && mu.heldByAnother() {
		return grant, ErrBusy, nil
	}
	if !mu.settled {
		if stop = mu.settle(ctx, try); stop != nil {
			return grant, stop, nil
		}
	}
	mu.waiter.begin(ctx, try)
	if !try && (mu.pace.fresh || mu.shared.Queue.Contended(mu.mem)) && !mu.avoidConvoy() {
		return grant, mu.waiter.stop, nil
	}
	for {
		var ok bool
		if grant, ok = mu.shared.Lock(mu.mem, mu.me.slot); ok {
			return grant, nil, nil
		}
		if stop = mu.waiter.stop; !errors.Is(stop, errRetry) {
			mu.finishLater()
			return grant, stop, nil
		}
		mu.shared.Queue.Recover(mu.mem, mu.me.slot)
	}
}

// settle takes charge of whatever request the slot has.
func (mu *Mutex) settle(ctx context.Context, try bool) error {
	me := mu.me
	mu.stopFinisher() // a request that we gave up keeps its place
	if mu.dormant.Load() {
		if err := mu.wake(ctx, try); err != nil {
			return err
		}
	}
	if err := context.Cause(me.life); err != nil {
		return err // the finisher may have met a fatal error
	}
	mu.shared.Queue.Recover(mu.mem, me.slot)
	mu.settled = true
	return nil
}

// wake takes back the right to drive a dormant request, which a helper may have.
func (mu *Mutex) wake(ctx context.Context, try bool) error {
	wait, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(mu.me.life, func() { cancel(nil) })()
	if try {
		defer time.AfterFunc(tryGrace, func() { cancel(ErrBusy) }).Stop()
	}
	err := poolfile.Acquire(wait, mu.me.fd, poolfile.Own(mu.me.slot, mu.index, 1))
	if err == nil {
		mu.dormant.Store(false)
		return nil
	}
	return cmp.Or(ctx.Err(), err)
}

// Unlock ends the critical section and releases the mutex. It does not wait for
// other participants.
func (mu *Mutex) Unlock() error { return mu.unlock(false) }

// Abandon releases the mutex and leaves the section interrupted, so that the next
// holder repairs it. Use it when a repair fails, or on a panic.
func (mu *Mutex) Abandon() error { return mu.unlock(true) }

func (mu *Mutex) unlock(abandon bool) error {
	if !mu.gate.resume() {
		return mu.refusal(ErrNotHeld)
	}
	raceRelease(mu)
	if err := mu.release(abandon); err != nil {
		return mu.fail(err)
	}
	mu.gate.leave()
	return nil
}

func (mu *Mutex) release(abandon bool) (err error) {
	defer fault.Catch(fault.Trap(), &err)
	successor := mu.shared.Queue.Successor(mu.mem, mu.me.slot)
	if abandon {
		mu.shared.Abandon(mu.mem, mu.me.slot)
	} else {
		mu.shared.Unlock(mu.mem, mu.me.slot)
	}
	if successor != adaptive.Nobody {
		mu.pace.handOver(time.Now(), successor == adaptive.Eager)
	}
	return nil
}

// fail ends the participant, from inside the gate.
func (mu *Mutex) fail(err error) error {
	mu.gate.state.Store(gateShut)
	return about(mu.me.pool.path, mu.me.die(err))
}

// shut ends all use of the slot through mu. The participant's life has ended.
func (mu *Mutex) shut() {
	mu.waiter.nudge()
	mu.gate.shut()
	mu.stopFinisher()
	raceRelease(mu)
}

// refusal explains why a call did nothing.
func (mu *Mutex) refusal(reason error) error {
	p := mu.me.pool
	if err := p.checkIndex(mu.index); err != nil {
		return err
	}
	if mu.me.life.Err() != nil {
		return about(p.path, context.Cause(mu.me.life))
	}
	if reason == nil { // the gate was shut by a failure, and closing is under way
		return about(p.path, errParticipantClosed)
	}
	detail := "lock it first"
	if !errors.Is(reason, ErrNotHeld) {
		if err := p.use(func() { detail = p.describeHolder(mu.index) }); err != nil {
			return errors.Join(reason, err)
		}
	}
	return about(p.path, fmt.Errorf("mutex %d: %w; %s", mu.index, reason, detail))
}
