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
	record, sequence, reached, err := mu.mark()
	if reached != admitted {
		return mu.confirm(reached == marked, err)
	}
	if grant.Sequence = sequence; record != 0 {
		seen := mu.latest.Load()
		if !seen.is(record, sequence) {
			return mu.confirm(true, nil)
		}
		grant = seen.grant
	}
	if mu.tracer != nil || mu.me.life.Err() != nil {
		return mu.beginReading(grant)
	}
	raceAcquire(mu)
	return grant, true, nil
}

// beginReading ends a call that was granted the mutex in shared mode, with no local lock.
func (mu *Mutex) beginReading(granted Grant) (grant Grant, ok bool, err error) {
	raceAcquire(mu)
	mu.trace(tracer.RLocked)
	grant, err = mu.unlessClosing(granted)
	return grant, err == nil, err
}

// interruption is a reader's grant, and the record that it was read from.
type interruption struct {
	record mutex.Record
	grant  Grant
}

func (i *interruption) is(record mutex.Record, sequence uint64) bool {
	return i != nil && i.record == record && i.grant.Sequence == sequence
}

// readersGrant describes the last section to a reader that is inside.
func (mu *Mutex) readersGrant() Grant {
	x, m := mu.shared, mu.mem
	record, sequence := mutex.Record(m.Load(x.HolderWord())), x.Sequence(m)
	if record == 0 {
		return Grant{Sequence: sequence}
	}
	seen := mu.latest.Load()
	if !seen.is(record, sequence) { // to read the name allocates
		seen = &interruption{record, Grant(x.Latest(m))}
		mu.latest.Store(seen)
	}
	return seen.grant
}

// marking is how far mark has come.
type marking uint8

const (
	unmarked marking = iota
	marked
	admitted // the record and the sequence have been read
)

// mark and unmark need no guard against Close, unless a fault is fatal; see readers.Tag.
func (mu *Mutex) mark() (record mutex.Record, sequence uint64, reached marking, err error) {
	if !mu.enrolled.Load() {
		return 0, 0, unmarked, nil
	}
	if p := mu.me.pool; faultsAreFatal {
		p.mapped.RLock()
		defer p.mapped.RUnlock()
		if p.life.Err() != nil {
			return 0, 0, unmarked, nil
		}
	}
	guard := fault.NewGuard()
	defer func() {
		if guard.Tripped() {
			err = fault.Caught(recover())
		}
	}()
	s, m := &mu.room.Readers, mu.mem
	if s.Mark(m, mu.slot, mu.tag) {
		if reached = marked; s.Announced(m, mu.slot) && s.Open(m) {
			record, sequence = mutex.Record(m.Load(mu.shared.HolderWord())), mu.shared.Sequence(m)
			reached = admitted
		}
	}
	guard.Pass()
	return record, sequence, reached, nil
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
func (mu *Mutex) confirm(isMarked bool, markErr error) (grant Grant, ok bool, err error) {
	if markErr != nil {
		return Grant{}, false, mu.lateFault(markErr)
	}
	if !isMarked && mu.deadHolder.Load() {
		return Grant{}, false, nil
	}
	s, m, slot := &mu.room.Readers, mu.mem, mu.slot
	err = mu.concurrently(func() {
		if isMarked {
			ok = s.Confirm(m, slot, mu.tag)
		} else {
			mu.enrolled.Store(true)
			ok = s.TryEnter(m, slot, mu.tag)
		}
		if ok {
			grant = mu.readersGrant()
		}
	})
	if isMarked && errors.Is(err, ErrClosed) {
		_ = mu.RUnlock() // Close may have cleared the mark already
	}
	if !ok || err != nil {
		return Grant{}, false, err
	}
	return mu.beginReading(grant)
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
