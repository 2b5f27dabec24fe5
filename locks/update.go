package locks

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/pmlock/pmlock/locks/internal/wait"
)

var errNilFunction = fmt.Errorf("%w: a nil function; pass the critical section", ErrInvalid)

// Update locks the mutex, runs f, and unlocks it. What f has given to [Mutex.Protect]
// changes as a whole or not at all.
//
// If f returns an error or panics, those parts are put back and the mutex is
// released. The error is returned, or the panic goes on. The next grant is then
// Interrupted only if this one was. f should not end the section itself: Update
// would have nothing to commit, and return ErrNotHeld. It may call [Mutex.Wait],
// which commits what has been protected so far. If f then fails, its signal goes to
// another waiter.
func (mu *Mutex) Update(ctx context.Context, f func(Grant) error) error {
	if f == nil {
		return errNilFunction
	}
	grant, err := mu.Lock(ctx)
	if err != nil {
		return err
	}
	return mu.run(grant, f, nil)
}

// UpdateParts is Update for a section that knows beforehand what it will change. The parts
// are protected before f runs, which saves a barrier. f may protect more. If it calls
// [Mutex.Wait], they are protected again before that returns.
//
// If the parts do not fit in the journal, f is not run and the error is ErrJournalFull.
func (mu *Mutex) UpdateParts(ctx context.Context, f func(Grant) error, parts ...[]byte) error {
	if f == nil {
		return errNilFunction
	}
	if ctx == nil {
		return errNilContext
	}
	if err := mu.me.pool.checkParts(parts); err != nil {
		return mu.wrap(err)
	}
	grant, err := mu.lock(ctx, wait.Unconfirmed, false)
	if err == nil {
		err = mu.confirmWith(parts)
	}
	if err != nil {
		return err
	}
	return mu.run(grant, f, parts)
}

// confirmWith completes a grant that was Unconfirmed. After an error the mutex is not held.
func (mu *Mutex) confirmWith(parts [][]byte) error {
	if !mu.local.resume() && !mu.resumeInLine() {
		return mu.refusal(ErrNotHeld)
	}
	mu.section.unconfirmed = false
	refused := mu.protect(parts, true)
	if broken := mu.section.broken; broken != nil {
		return mu.fail(broken)
	}
	if mu.local.hold(); refused != nil {
		return errors.Join(mu.wrap(refused), mu.unlock(undo))
	}
	return nil
}

// run is the rest of Update.
func (mu *Mutex) run(grant Grant, f func(Grant) error, parts [][]byte) (err error) {
	mu.giveToUpdate(grant.Sequence, grant, parts)
	end, losses := undo, mu.section.update.losses.Load()
	defer func() {
		var endErr error
		if mu.section.update.takeBack(grant.Sequence, losses) {
			if end == undo && mu.section.update.regained.Load() == grant.Sequence {
				// What f was signalled about is back, and a panic may be about to end the process.
				_ = mu.Signal() // an error ends the participant, and unlock then wakes everybody
			}
			endErr = mu.unlock(end)
		} else if mu.section.outside.remove(); err == nil {
			endErr = mu.refusal(ErrNotHeld)
		}
		err = join(err, endErr)
	}()
	if err = f(grant); err == nil {
		end = commit
	}
	return err
}

// join is errors.Join that leaves a lone error as it is.
func join(first, second error) error {
	switch {
	case second == nil:
		return first
	case first == nil:
		return second
	}
	return errors.Join(first, second)
}

// giveToUpdate makes the section just granted that of the Update which began with
// the grant of sequence.
func (mu *Mutex) giveToUpdate(sequence uint64, grant Grant, parts [][]byte) {
	mu.section.update.parts = append(mu.section.update.parts[:0], parts...)
	if mu.section.update.owner = sequence; grant.Sequence != sequence {
		mu.section.update.regained.Store(sequence)
	}
	mu.keepName(grant)
}

// keepName stops a newcomer from taking the slot of the name that an undone section would
// hand back.
func (mu *Mutex) keepName(grant Grant) {
	if grant.Previous != "" {
		_ = mu.me.pool.use(func() { mu.shared.Pin(mu.mem, mu.slot) }) // an error will come again
	}
}

// ownership tells an Update whether the section is still its own, since after an
// Unlock or a failed Wait the Mutex may be another goroutine's. An Update is known by
// its first grant's Sequence. One that ends its own section pays no locked instruction.
type ownership struct {
	owner    uint64        // of the current section, or 0; for the holder alone
	parts    [][]byte      // that the owner gave to UpdateParts; for the holder alone
	losses   atomic.Uint64 // how many sections have ended without their Update
	regained atomic.Uint64 // the owner, if it has lost a section before this one
}

// lose is for the end of any section.
func (o *ownership) lose() {
	if o.owner != 0 {
		o.owner = 0
		o.regained.Store(0)
		o.losses.Add(1)
	}
}

// takeBack reports whether the section is that of an Update which began after so many
// losses. If so, its end will not count as one.
func (o *ownership) takeBack(update, losses uint64) bool {
	if o.losses.Load() != losses && o.regained.Load() != update {
		return false
	}
	o.owner = 0
	return true
}
