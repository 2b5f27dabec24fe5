package locks

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// RLock waits for the mutex in shared mode. Any number of participants, and of
// goroutines on one Mutex, may hold it so, and never beside a writer. A reader must
// change nothing: if it dies it holds nothing, and interrupts nothing.
//
// The grant describes the last writer's section. If that was interrupted, what it
// protected has been rolled back, and only a writer's Unlock clears the mark.
//
// As with sync.RWMutex, a waiting writer keeps new readers out. So a goroutine that
// holds the mutex in either mode, and asks for it again, may wait for itself until
// ctx ends. A name that died holding the mutex gets ErrDeadlock, and must Lock it.
// A pool of format 1 gives ErrOldFormat.
func (mu *Mutex) RLock(ctx context.Context) (Grant, error) {
	if ctx == nil {
		return Grant{}, errNilContext
	}
	if ctx.Err() == nil {
		if grant, ok, err := mu.read(); ok || err != nil {
			return Grant(grant), err
		}
	}
	if err := mu.mayRead(); err != nil {
		return Grant{}, err
	}
	return mu.lockInTurn(ctx, wait.Shared)
}

// TryRLock is RLock that returns ErrBusy and does not wait for a writer, as TryLock.
func (mu *Mutex) TryRLock() (Grant, error) {
	if grant, ok, err := mu.read(); ok || err != nil {
		return Grant(grant), err
	}
	if err := mu.mayRead(); err != nil {
		return Grant{}, err
	}
	return mu.tryInTurn(wait.Shared)
}

// RUnlock gives up one of this Mutex's holds in shared mode.
func (mu *Mutex) RUnlock() error {
	if !mu.visits.beginRelease() {
		return mu.refusal(ErrNotHeld)
	}
	raceRelease(mu)
	err := mu.unread()
	if mu.visits.end(); err != nil || mu.me.failed.Load() {
		return mu.afterVisit(err)
	}
	return nil
}

// read is the uncontended RLock.
func (mu *Mutex) read() (grant mutex.Grant, ok bool, err error) {
	if !mu.sharable || mu.dormant.Load() || !mu.visits.begin() {
		return grant, false, nil
	}
	if grant, ok, err = mu.mark(); ok {
		raceAcquire(mu)
		mu.visits.endReading()
		return grant, true, nil
	}
	if mu.visits.end(); err != nil {
		err = mu.afterVisit(err)
	}
	return grant, false, err
}

func (mu *Mutex) mark() (grant mutex.Grant, ok bool, err error) {
	defer fault.Catch(fault.Trap(), &err)
	grant, ok = mu.room.Read(mu.me.pool.mem, mu.me.slot)
	return grant, ok, nil
}

func (mu *Mutex) unread() (err error) {
	defer fault.Catch(fault.Trap(), &err)
	mu.room.Readers.Leave(mu.me.pool.mem, mu.me.slot)
	return nil
}

// mayRead refuses a reader whom no wait would help.
func (mu *Mutex) mayRead() error {
	p := mu.me.pool
	if err := mu.needSharing("shared mode"); err != nil || !mu.dormant.Load() {
		return err
	}
	return p.use(func() {
		if mu.shared.Record(p.mem).Holder() == mu.me.slot && mu.dormant.Load() {
			fault.Raise(fmt.Errorf("mutex %d: %w: this name died holding it; Lock it first", mu.index, ErrDeadlock))
		}
	})
}

// needSharing refuses what processes of the first release would not heed.
func (mu *Mutex) needSharing(what string) error {
	switch {
	case mu.shared == nil:
		return mu.refusal(nil)
	case !mu.sharable:
		return mu.me.pool.needFormat2(what)
	}
	return nil
}

// visit runs f on the slot, outside the turn. An error in it is fatal.
func (mu *Mutex) visit(f func()) error {
	if !mu.visits.begin() {
		return mu.refusal(nil)
	}
	err := fault.Try(f)
	if mu.visits.end(); err != nil {
		return mu.afterVisit(err)
	}
	return nil
}

// shutVisits ends all waits on the condition, and is otherwise visits.shut.
func (mu *Mutex) shutVisits(spareReaders bool) bool {
	free := mu.visits.shut(spareReaders)
	if mu.sharable {
		// If the page has vanished, the sleeper's nap runs out.
		mu.condition.evicted.Do(func() { _ = fault.Try(func() { mu.room.EvictCondition(mu.me.pool.mem, mu.me.slot) }) })
	}
	return free
}

// afterVisit follows a visit that met a fatal error, or that followed one.
func (mu *Mutex) afterVisit(err error) error {
	if err != nil {
		mu.me.fail(err)
	}
	return about(mu.me.pool.path, errors.Join(err, mu.me.closeUnlessHolding()))
}
