package locks

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks/internal/journal"
)

// sectionState is what a Mutex remembers of the critical section that it is in.
type sectionState struct {
	update     ownership
	protecting sync.Mutex // a line for goroutines of one section whose Protects collide

	// The turn guards the rest.
	journal.Section
	// broken is the error that stopped a Protect like a crash. The crash is put off
	// until the section ends, since the caller is still inside.
	broken error
}

// ownership tells an Update whether the section is still its own, since after an
// Unlock or a failed Wait the Mutex may be another goroutine's. An Update is known by
// its first grant's Sequence. One that ends its own section pays no locked instruction.
type ownership struct {
	owner    uint64        // of the current section, or 0; for the holder alone
	losses   atomic.Uint64 // how many sections have ended without their Update
	regained atomic.Uint64 // the owner, if it has lost a section before this one
}

// Load returns the owner.
func (o *ownership) Load() uint64 { return o.owner }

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

// Update locks the mutex, runs f, and unlocks it. What f has given to [Mutex.Protect]
// changes as a whole or not at all.
//
// If f returns an error or panics, those parts are put back and the mutex is
// released. The error is returned, or the panic goes on. The next grant is then
// Interrupted only if this one was. f should not call Unlock or Abandon: Update
// would have nothing to commit, and return ErrNotHeld. It may call [Mutex.Wait],
// which commits what has been protected so far. If f then fails, its signal goes to
// another waiter.
func (mu *Mutex) Update(ctx context.Context, f func(Grant) error) (err error) {
	if f == nil {
		return fmt.Errorf("%w: a nil function; pass the critical section", ErrInvalid)
	}
	grant, err := mu.Lock(ctx)
	if err != nil {
		return err
	}
	mu.giveToUpdate(grant.Sequence, grant)
	end, losses := undo, mu.section.update.losses.Load()
	defer func() {
		var endErr error
		if mu.section.update.takeBack(grant.Sequence, losses) {
			if end == undo && mu.section.update.regained.Load() == grant.Sequence {
				// What f was signalled about is back, and a panic may be about to end the process.
				_ = mu.Signal() // an error ends the participant, and unlock then wakes everybody
			}
			endErr = mu.unlock(end)
		} else if err == nil {
			endErr = mu.refusal(ErrNotHeld)
		}
		if err == nil {
			err = endErr
		} else if endErr != nil {
			err = errors.Join(err, endErr)
		}
	}()
	if err = f(grant); err == nil {
		end = commit
	}
	return err
}

// giveToUpdate makes the section just granted that of the Update which began with
// the grant of sequence.
func (mu *Mutex) giveToUpdate(sequence uint64, grant Grant) {
	if mu.section.update.owner = sequence; grant.Sequence != sequence {
		mu.section.update.regained.Store(sequence)
	}
	if grant.Previous != "" {
		// Otherwise a newcomer might take that name's slot. An error will come again.
		_ = mu.me.pool.use(func() { mu.shared.Pin(mu.mem, mu.slot) })
	}
}

// Protect says that the holder is about to change these parts of [Pool.Data]. If
// the section is interrupted, the next holder finds them as they were. Once Unlock
// has returned, the changes are durable as far as the Persistence goes, without
// Persist. Parts may be empty, repeat and overlap.
//
// Each call costs one barrier, so pass together the parts that you know. A part
// takes the 8-byte words that it touches, and 24 bytes more, from a journal that has
// room for one part of [Options.JournalSize]. The same part again costs nothing.
//
// After ErrJournalFull or ErrInvalid nothing has changed, and the
// section may go on. After an error from the medium the mutex stays held, but the
// section cannot commit: Unlock returns that error, and leaves it interrupted.
func (mu *Mutex) Protect(parts ...[]byte) error {
	if !mu.turn.resume() && !mu.resumeInLine() {
		return mu.refusal(ErrNotHeld)
	}
	err := mu.protect(parts)
	mu.turn.hold()
	if err != nil {
		if mu.me.failed.Load() {
			mu.me.shutMutexes(true)
		}
		return about(mu.me.pool.path, fmt.Errorf("mutex %d: %w", mu.index, err))
	}
	return nil
}

// resumeInLine waits for the turn while the mutex is held, as it is when another of
// the section's goroutines is in Protect. It polls to keep the cost off every call.
func (mu *Mutex) resumeInLine() bool {
	mu.section.protecting.Lock()
	defer mu.section.protecting.Unlock()
	for p := mu.me.pool; !mu.turn.resume(); time.Sleep(50 * time.Microsecond) {
		held := false
		if state := mu.turn.state.Load(); state == turnResumed || state == turnHeld {
			_ = p.use(func() { held = mu.shared.Record(p.mem).Holder() == mu.slot }) // the next call reports an error
		}
		if !held {
			return false
		}
	}
	return true
}

// protect runs in the caller's turn.
func (mu *Mutex) protect(parts [][]byte) error {
	p, s := mu.me.pool, &mu.section
	if s.broken != nil {
		return s.broken
	}
	for n, part := range parts {
		if _, ok := mem.OffsetIn(p.data, part); !ok && len(part) != 0 {
			return fmt.Errorf("%w: part %d of %d to protect lies outside the pool's data area; pass parts of it", ErrInvalid, n+1, len(parts))
		}
	}
	var full error
	s.broken = fault.Try(func() {
		full = mu.shared.Protect(p.mem, &s.Section, len(parts), func(n int) journal.Part {
			offset, _ := mem.OffsetIn(p.data, parts[n])
			return journal.Part{Offset: offset, Size: len(parts[n])}
		})
	})
	if s.broken != nil {
		mu.me.fail(s.broken)
	} else if full != nil {
		return fmt.Errorf("%w: %s; protect less in one section, or create a pool with a journal size above %d",
			ErrJournalFull, full.Error(), p.file.Header.JournalSize)
	} else {
		mu.traceProtected(parts)
	}
	return s.broken
}

// outcome is a way to end a section.
type outcome uint8

const (
	commit outcome = iota
	abandon
	undo
)

// leave ends the section and releases the mutex, in the caller's turn. It raises
// what goes wrong.
func (mu *Mutex) leave(end outcome) {
	m, s := mu.mem, &mu.section
	s.update.lose()
	must(s.broken)
	mu.request.Leaving()
	if mu.me.failed.Load() {
		mu.room.Broadcast(m) // its Signal would have been refused
	}
	switch end {
	case commit:
		mu.trace(tracer.Leaving)
		if s.Active() {
			mu.room.Readers.Commit(m, mu.slot, &s.Section)
		} else {
			mu.shared.Unlock(m, mu.slot)
		}
		mu.trace(tracer.Committed)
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
