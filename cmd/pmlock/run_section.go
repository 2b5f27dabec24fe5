package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
)

// leastPatience is how long others' turns at opening and attaching may take, whatever the timeout.
const leastPatience = time.Second

// request is the mutex that `pmlock run` wants, and how long it will wait.
type request struct {
	path, name    string
	mutex         int
	limited       bool // by timeout
	timeout       time.Duration
	takeOverAfter time.Duration
}

// section is the critical section of one `pmlock run`.
type section struct {
	pool    *locks.Pool
	me      *locks.Participant
	mutex   *locks.Mutex
	held    bool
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

// join opens the pool and attaches to it. The section is not yet held.
func (r request) join(ctx context.Context) (*section, error) {
	// A pool created here would have only mutex 0.
	pool, err := inTurn(func() (*locks.Pool, error) {
		return locks.OpenContext(ctx, r.path, locks.Options{TakeOverAfter: r.takeOverAfter, MustExist: r.mutex > 0})
	})
	if r.mutex > 0 && errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w, with pmlock create --mutexes %d or more", err, r.mutex+1)
	}
	if err != nil {
		return nil, err
	}
	me, err := inTurn(func() (*locks.Participant, error) { return pool.AttachContext(ctx, r.name) })
	if err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return &section{pool: pool, me: me, mutex: me.Mutex(r.mutex), reentry: slices.Contains(me.Interrupted(), r.mutex)}, nil
}

// enter takes a free mutex however short the timeout.
func (s *section) enter(ctx context.Context) (err error) {
	if s.grant, err = s.mutex.TryLock(); errors.Is(err, locks.ErrBusy) && ctx.Err() == nil {
		s.grant, err = s.mutex.Lock(ctx)
	}
	s.held = err == nil
	return err
}

// inTurn calls f again while it fails only because of such a turn.
func inTurn[T any](f func() (T, error)) (T, error) {
	for start := time.Now(); ; time.Sleep(time.Millisecond) {
		if result, err := f(); !errors.Is(err, poolfile.ErrStuck) || time.Since(start) > leastPatience {
			return result, err
		}
	}
}

// leave ends the section. Only a command that succeeds clears an interruption.
// Closing drops the locks of every copy of the liveness descriptor, so processes
// that the command left behind hold nothing.
func (s *section) leave(how outcome) error {
	var err error
	switch {
	case !s.held:
	case how == neverStarted && s.reentry: // the name keeps the mutex, as we found it
	case how == killed, how != succeeded && s.grant.Interrupted:
		err = s.mutex.Abandon()
	default:
		err = s.mutex.Unlock()
	}
	return errors.Join(err, s.pool.Close())
}
