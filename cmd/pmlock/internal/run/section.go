package run

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

// leastPatience is how long others' turns at opening and attaching may take,
// whatever the timeout. They are no reason to fail.
const leastPatience = time.Second

// Busy is the error of a run whose time was up before its turn came.
type Busy struct {
	error
	// Stuck says that it is not just a job at work: a holder is dead, or a process stopped.
	Stuck bool
}

func (b Busy) Unwrap() error { return b.error }

// section is the critical section of one run.
type section struct {
	Request
	pool    *locks.Pool
	opened  atomic.Bool // pool is set; for the notice's goroutine
	me      *locks.Participant
	mutex   *locks.Mutex
	since   time.Time // zero until it is held
	grant   locks.Grant
	reentry bool // our name died holding it, and nobody has had it since
}

// outcome is what became of a section's command.
type outcome int

const (
	succeeded outcome = iota
	failed
	killed
	neverStarted
)

// enter waits for the pool, the name, a slot and the mutex. It takes what is free
// however short the timeout.
func (s *section) enter(ctx context.Context) error {
	limited := ctx
	if s.Limited {
		var cancel context.CancelFunc
		limited, cancel = context.WithTimeout(ctx, s.Timeout)
		defer cancel()
	}
	err := inTurn(ctx, func() error { return s.open(limited) })
	if err == nil {
		err = inTurn(ctx, func() error { return s.attach(limited) })
	}
	if err == nil && ctx.Err() == nil {
		err = s.lock(limited)
	}
	if stopped := errors.Is(err, poolfile.ErrStuck); stopped || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, locks.ErrBusy) {
		return Busy{err, stopped || s.holderIsDead()}
	}
	return err
}

// inTurn waits out an opener that is at work, however long that takes: the mutex may be free.
func inTurn(ctx context.Context, f func() error) error {
	for start, pulse := time.Now(), false; ; time.Sleep(time.Millisecond) {
		err := f()
		if poolfile.Pulse(err) != pulse {
			start, pulse = time.Now(), !pulse
		}
		if !errors.Is(err, poolfile.ErrStuck) || ctx.Err() != nil || time.Since(start) > leastPatience {
			return err
		}
	}
}

func (s *section) open(ctx context.Context) (err error) {
	options := s.Options
	options.MustExist = options.MustExist || s.Mutex > 0 // a pool created here would have only mutex 0
	forced := pmdk.Forced() && isBlank(s.Path)
	s.pool, err = locks.OpenContext(ctx, s.Path, options)
	s.opened.Store(err == nil)
	if err == nil && forced {
		s.warnIfEmulated()
	}
	if s.Mutex > 0 && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w, with pmlock create --mutexes %d or more", err, s.Mutex+1)
	}
	return err
}

func (s *section) attach(ctx context.Context) (err error) {
	if s.me, err = s.pool.AttachContext(ctx, s.Name); err == nil {
		s.mutex, s.reentry = s.me.Mutex(s.Mutex), slices.Contains(s.me.Interrupted(), s.Mutex)
	}
	return err
}

func (s *section) lock(ctx context.Context) (err error) {
	lock, try := s.mutex.Lock, s.mutex.TryLock
	if s.Shared {
		lock, try = s.mutex.RLock, s.mutex.TryRLock
	}
	// Lock comes first if it can, since TryLock does not wait its turn.
	if ctx.Err() == nil {
		s.grant, err = lock(ctx)
	} else {
		s.grant, err = try()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		if grant, lastErr := try(); !errors.Is(lastErr, locks.ErrBusy) {
			s.grant, err = grant, lastErr
		}
	}
	if err == nil {
		s.since = time.Now()
	}
	return err
}

func (s *section) holderIsDead() bool {
	if s.pool == nil {
		return false
	}
	status, err := s.pool.Status()
	if err != nil || s.Mutex >= len(status.Mutexes) {
		return false
	}
	holder := status.Mutexes[s.Mutex].Holder
	if holder == nil || holder.Alive {
		return false
	}
	// A name that is attached has come back. It is about to lock, unless it is busy with another mutex.
	itself := func(p locks.ParticipantStatus) bool { return p.Slot == holder.Slot && p.Alive }
	return !slices.ContainsFunc(status.Attached, itself) || slices.ContainsFunc(status.Mutexes, func(m locks.MutexStatus) bool {
		return m.Index != s.Mutex && (m.Holder != nil && itself(*m.Holder) || slices.ContainsFunc(slices.Concat(m.Waiters, m.Readers), itself))
	})
}

// leave ends the section. Only a command that succeeds clears an interruption.
// Closing drops the locks of every copy of the liveness descriptor, so processes
// that the command left behind hold nothing.
func (s *section) leave(how outcome) error {
	var err error
	switch {
	case s.pool == nil:
		return nil
	case s.since.IsZero():
	case s.Shared:
		err = s.mutex.RUnlock()
	case how == neverStarted && s.reentry: // the name keeps the mutex, as we found it
	case how == killed, how != succeeded && s.grant.Interrupted:
		err = s.mutex.Abandon()
	default:
		err = s.mutex.Unlock()
	}
	return errors.Join(err, s.pool.Close())
}
