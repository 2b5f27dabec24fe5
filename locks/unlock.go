package locks

import (
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/goroutine"
	"github.com/pmlock/pmlock/internal/tracer"
)

// outcome is a way to end a section.
type outcome uint8

const (
	commit    outcome = iota
	downgrade         // commit, and stay as a reader
	abandon
	undo
)

var (
	errPanicking = fmt.Errorf("%w, since a panic is under way; it is interrupted, and what it protected has been put back", ErrNotCommitted)
	errGrouped   = fmt.Errorf("%w: a group holds it, and its section ends with the group's", ErrInvalid)
	errHelped    = errors.New("another process is still rolling back what this participant failed in")
)

// Unlock ends the critical section, commits what it protected, and releases the
// mutex. It does not wait for other participants.
//
// If it runs because of a panic or runtime.Goexit, as a deferred call or inside one, it
// acts as Abandon and returns ErrNotCommitted. It cannot see a panic that an earlier deferred
// call has recovered, since Go keeps no trace of that; [Mutex.Update] has no such gap.
//
// After an error from the medium, ErrNotCommitted and ErrNotDurable tell whether the section counts.
func (mu *Mutex) Unlock() error { return mu.end(commit) }

// Downgrade is Unlock and RLock, with no writer in between. RUnlock must follow. After
// an error the mutex is not held in either mode.
func (mu *Mutex) Downgrade() error { return mu.end(downgrade) }

// Abandon puts back what the section protected, releases the mutex and leaves the section
// interrupted, so that the next holder repairs the rest. Use it when a repair fails.
func (mu *Mutex) Abandon() error { return mu.end(abandon) }

// Rollback puts back what the section protected and releases the mutex, as if the section
// had never begun: the next grant is Interrupted only if this one was. It signals the
// condition, since what this holder was woken for may be back.
func (mu *Mutex) Rollback() error { return mu.end(undo) }

// end is for the user's calls.
func (mu *Mutex) end(how outcome) error {
	s := &mu.section
	if s.outside.has() {
		if how <= downgrade { // a deferred Unlock may follow the others
			s.outside.remove()
		}
		return mu.refuseOutsider()
	}
	if !mu.local.resume() {
		return mu.refusal(ErrNotHeld)
	}
	switch {
	case s.unconfirmed:
		mu.local.hold()
		return mu.refusal(ErrNotHeld)
	case s.group != nil:
		mu.local.hold()
		return mu.wrap(errGrouped)
	case how <= downgrade && goroutine.MayPanic() && goroutine.Panics() > s.panics:
		return errors.Join(mu.wrap(errPanicking), mu.unlockResumed(abandon))
	case how == undo:
		mu.local.hold()
		_ = mu.Signal() // an error ends the participant, and unlock then wakes everybody
		return mu.unlock(undo)
	}
	return mu.unlockResumed(how)
}

func (mu *Mutex) unlock(how outcome) error {
	if !mu.local.resume() {
		return mu.refusal(ErrNotHeld)
	}
	return mu.unlockResumed(how)
}

func (mu *Mutex) unlockResumed(how outcome) error {
	raceRelease(mu)
	if err := mu.release(how); err != nil {
		return mu.fail(mu.judge(how, err))
	}
	if mu.me.failed.Load() {
		return mu.afterFailure(how)
	}
	mu.local.release()
	return nil
}

// afterFailure ends an unlock that went well, in a participant that has failed elsewhere.
func (mu *Mutex) afterFailure(how outcome) error {
	mu.local.state.Store(localShut)
	err := about(mu.me.pool.path, mu.me.closeUnlessHolding())
	if how == downgrade { // it takes no new lock
		_ = mu.RUnlock()
		err = errors.Join(mu.refusal(nil), err)
	}
	if err != nil && how <= downgrade {
		return fmt.Errorf("%w: %w", ErrNotDurable, err)
	}
	return err
}

// judge says whether a section whose end failed has committed. Nobody can have taken it over yet.
func (mu *Mutex) judge(how outcome, err error) error {
	if how > downgrade {
		return err
	}
	verdict := ErrNotCommitted
	if fault.Try(func() {
		if mu.shared.Record(mu.mem).Holder() != mu.slot {
			verdict = ErrNotDurable
		}
	}) != nil {
		return fmt.Errorf("the pool cannot tell whether the section has committed: %w", err)
	}
	return fmt.Errorf("%w: %w", verdict, err)
}

func (mu *Mutex) release(how outcome) (err error) {
	guard := fault.NewGuard()
	defer func() {
		if guard.Tripped() {
			err = fault.Caught(recover())
		}
	}()
	if how == commit && mu.onlyUnlocks() {
		mu.shared.Unlock(mu.mem, mu.slot)
	} else {
		mu.leave(how)
	}
	guard.Pass()
	return nil
}

// onlyUnlocks reports whether leave would have nothing else to do for a commit. It saves three calls.
func (mu *Mutex) onlyUnlocks() bool {
	s := &mu.section
	return !s.Active() && s.update.owner == 0 && s.broken == nil && mu.request.Ready() && mu.tracer == nil && !mu.me.failed.Load()
}

// leave ends the section and releases the mutex, under the caller's local lock. It raises
// what goes wrong.
func (mu *Mutex) leave(how outcome) {
	m, s := mu.mem, &mu.section
	mu.leaving()
	switch how {
	case commit:
		mu.commit()
	case downgrade:
		mu.downgrade()
	case abandon:
		mu.trace(tracer.Abandoned)
		s.Reset()
		mu.shared.Abandon(m, mu.slot)
	case undo:
		mu.trace(tracer.Leaving)
		s.Reset()
		mu.shared.Undo(m, mu.slot)
	}
}

// leaving comes before every release of an exclusive grant.
func (mu *Mutex) leaving() {
	mu.section.update.lose()
	must(mu.section.broken)
	mu.request.Leaving()
	if mu.me.failed.Load() {
		mu.leavingAfterFailure()
	}
}

func (mu *Mutex) leavingAfterFailure() {
	// The journal of the mutex on which it failed may cover data that is under this one.
	if !mu.me.helper.recover(mu.slot, mu.index) {
		fault.Raise(errHelped)
	}
	mu.room.Broadcast(mu.mem) // its Signal would have been refused
}

func (mu *Mutex) commit() {
	mu.trace(tracer.Leaving)
	if s := &mu.section; s.Active() {
		mu.room.Readers.Commit(mu.mem, mu.slot, &s.Section)
	} else {
		mu.shared.Unlock(mu.mem, mu.slot)
	}
	mu.trace(tracer.Committed)
}

func (mu *Mutex) downgrade() {
	readers := &mu.room.Readers
	mu.enrolled.Store(true)
	added := readers.Add(mu.mem, mu.slot, mu.tag) // it is barred only once the participant has failed
	if err := fault.Try(mu.commit); err != nil {
		if added {
			readers.Leave(mu.mem, mu.slot, mu.tag)
		}
		fault.Raise(err)
	}
	mu.trace(tracer.RLocked)
}
