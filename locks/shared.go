package locks

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/tracer"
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
func (mu *Mutex) RLock(ctx context.Context) (Grant, error) {
	if ctx == nil {
		return Grant{}, errNilContext
	}
	if ctx.Err() == nil {
		if grant, ok, err := mu.read(); ok || err != nil {
			return grant, err
		}
	}
	if err := mu.mayRead(); err != nil {
		return Grant{}, err
	}
	return mu.lock(ctx, wait.Shared, false)
}

// TryRLock is RLock that returns ErrBusy and does not wait for a writer, as TryLock.
func (mu *Mutex) TryRLock() (Grant, error) {
	if grant, ok, err := mu.read(); ok || err != nil {
		return grant, err
	}
	if err := mu.mayRead(); err != nil {
		return Grant{}, err
	}
	return mu.lock(context.Background(), wait.Shared, true)
}

// RUnlock gives up one of this Mutex's holds in shared mode.
func (mu *Mutex) RUnlock() error {
	mu.trace(tracer.RUnlocking)
	raceRelease(mu)
	held, wake, err := mu.unmark()
	if err == nil && held && !wake && !mu.me.failed.Load() {
		return nil
	}
	return mu.afterUnmark(held, err)
}

func (mu *Mutex) afterUnmark(held bool, err error) error {
	switch {
	case err != nil:
		return mu.lateFault(err)
	case !held:
		return mu.refusal(ErrNotHeld)
	case mu.me.failed.Load(): // the writer looks again by itself
		return mu.afterConcurrentCall(nil)
	}
	if err := mu.concurrently(func() { mu.room.Readers.WakeWriter(mu.mem) }); !errors.Is(err, ErrClosed) {
		return err
	}
	return nil
}

// read is RLock where there is no writer.
func (mu *Mutex) read() (grant Grant, ok bool, err error) {
	grant, marked, ok, err := mu.mark()
	if !ok {
		grant, ok, err = mu.confirm(marked, err)
	}
	if ok {
		mu.trace(tracer.RLocked)
		grant, err = mu.unlessClosing(grant)
	}
	raceAcquire(mu)
	return grant, ok && err == nil, err
}

// interruption is a reader's grant, and the record that it was read from.
type interruption struct {
	record mutex.Record
	grant  Grant
}

// readersGrant describes the last section to a reader that is inside.
func (mu *Mutex) readersGrant() Grant {
	x, m := mu.shared, mu.mem
	record, sequence := mutex.Record(m.Load(x.HolderWord())), x.Sequence(m)
	if record == 0 {
		return Grant{Sequence: sequence}
	}
	seen := mu.latest.Load()
	if seen == nil || seen.record != record || seen.grant.Sequence != sequence { // to read the name allocates
		seen = &interruption{record, Grant(x.Latest(m))}
		mu.latest.Store(seen)
	}
	return seen.grant
}

// mark and unmark need no guard against Close, unless a fault is fatal; see readers.Tag.
func (mu *Mutex) mark() (grant Grant, marked, admitted bool, err error) {
	if !mu.enrolled.Load() {
		return Grant{}, false, false, nil
	}
	if p := mu.me.pool; faultsAreFatal {
		p.mapped.RLock()
		defer p.mapped.RUnlock()
		if p.life.Err() != nil {
			return Grant{}, false, false, nil
		}
	}
	guard := fault.NewGuard()
	defer func() {
		if guard.Tripped() {
			err = fault.Caught(recover())
		}
	}()
	s, m := &mu.room.Readers, mu.mem
	if marked = s.Mark(m, mu.slot, mu.tag); marked && s.Admitted(m, mu.slot) {
		grant, admitted = mu.readersGrant(), true
	}
	guard.Pass()
	return grant, marked, admitted, nil
}

func (mu *Mutex) unmark() (held, wake bool, err error) {
	if !mu.enrolled.Load() {
		return false, false, nil
	}
	if p := mu.me.pool; faultsAreFatal {
		p.mapped.RLock()
		defer p.mapped.RUnlock()
		if p.life.Err() != nil {
			return false, false, nil
		}
	}
	guard := fault.NewGuard()
	defer func() {
		if guard.Tripped() {
			err = fault.Caught(recover())
		}
	}()
	s, m := &mu.room.Readers, mu.mem
	if s.Unmark(m, mu.slot, mu.tag) {
		held, wake = true, s.WriterWaits(m)
	}
	guard.Pass()
	return held, wake, nil
}

// confirm goes on where mark was not enough.
func (mu *Mutex) confirm(marked bool, markErr error) (grant Grant, ok bool, err error) {
	if markErr != nil {
		return Grant{}, false, mu.lateFault(markErr)
	}
	if !marked && mu.deadHolder.Load() {
		return Grant{}, false, nil
	}
	s, m, slot := &mu.room.Readers, mu.mem, mu.slot
	err = mu.concurrently(func() {
		if marked {
			ok = s.Confirm(m, slot, mu.tag)
		} else {
			mu.enrolled.Store(true)
			ok = s.TryEnter(m, slot, mu.tag)
		}
		if ok {
			grant = mu.readersGrant()
		}
	})
	if marked && errors.Is(err, ErrClosed) {
		_ = mu.RUnlock() // Close may have cleared the mark already
	}
	return grant, ok && err == nil, err
}

// lateFault is afterConcurrentCall for a fault in mark or unmark, which Close can cause too.
func (mu *Mutex) lateFault(err error) error {
	if mu.me.life.Err() != nil && !mu.me.failed.Load() {
		return mu.refusal(nil)
	}
	return mu.afterConcurrentCall(err)
}

// mayRead refuses a reader whom no wait would help.
func (mu *Mutex) mayRead() error {
	p := mu.me.pool
	if !mu.deadHolder.Load() {
		return nil
	}
	return p.use(func() {
		if mu.shared.Record(p.mem).Holder() == mu.slot && mu.deadHolder.Load() {
			fault.Raise(fmt.Errorf("mutex %d: %w: this name died holding it; take it exclusively first", mu.index, ErrDeadlock))
		}
	})
}
