package locks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var closers = map[string]func(*Participant) io.Closer{
	"participant": func(me *Participant) io.Closer { return me },
	"pool":        func(me *Participant) io.Closer { return me.pool },
}

func TestCallsAfterClose(t *testing.T) {
	for name, closer := range closers {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{Mutexes: 2})
			held := hold(t, p, "me")
			require.NoError(t, closer(held.me).Close())
			for _, err := range append(everyCall(held), everyCall(held.me.Mutex(1))...) {
				require.ErrorIs(t, err, ErrClosed)
				assert.ErrorContains(t, err, name+" is closed")
			}
			assert.ErrorIs(t, held.me.Close(), ErrClosed)
			assert.Equal(t, []int{0}, attach(t, open(t, p.path, Options{}), "me").Interrupted(), "it died holding")
		})
	}
}

func TestPoolCallsAfterClose(t *testing.T) {
	p := newPool(t, Options{DataSize: 8})
	data := p.Data()
	require.NoError(t, p.Close())
	assert.Nil(t, p.Data())
	for _, err := range []error{second(p.Attach("me")), second(p.Status()), p.Persist(data), p.Release(0), p.Close()} {
		assert.ErrorIs(t, err, ErrClosed)
	}
}

func TestCloseEndsAWaitAtEveryBlockingPoint(t *testing.T) {
	for point, reach := range blockingPoints {
		for name, closer := range closers {
			t.Run(point+"/"+name, func(t *testing.T) {
				p := newPool(t, Options{})
				survivor := attach(t, open(t, p.path, Options{TakeOverAfter: time.Nanosecond}), "survivor")
				mu := reach(t, hold(t, p, "holder"))
				waiting := block(t, mu)
				require.NoError(t, closer(mu.me).Close())
				require.ErrorIs(t, waiting.failure(t), ErrClosed)

				_ = p.Close() // unless that was done above
				assert.Equal(t, Grant{Interrupted: true, Previous: "holder", Sequence: 2}, pass(t, survivor.Mutex(0)))
			})
		}
	}
}

// pause is a context that runs a function in the middle of Lock.
type pause struct {
	context.Context
	during func()
}

func (p pause) Err() error {
	p.during()
	return nil
}

func TestBusyLoopCannotHoldOffClose(t *testing.T) {
	mu := attach(t, newPool(t, Options{}), "me").Mutex(0)
	closed := make(chan error, 1)
	_, err := mu.Lock(pause{context.Background(), sync.OnceFunc(func() {
		go func() { closed <- mu.me.Close() }()
		assert.Eventually(t, func() bool { return mu.local.waiters.Load() != 0 }, hang, time.Millisecond, "Close does not bar later calls")
	})})
	require.True(t, err == nil || errors.Is(err, ErrClosed), err)
	_ = mu.Unlock() // it may or may not be in time
	assert.ErrorIs(t, second(mu.Lock(t.Context())), ErrClosed)
	assert.NoError(t, <-closed)
}

func TestCloseRacesWithEveryCall(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	path := newPath(t)
	for round := range 60 {
		p := open(t, path, Options{Slots: 8, Mutexes: 2, DataSize: 64, EmulatePmem: true, TakeOverAfter: time.Millisecond})
		a, b, data := attach(t, p, "a"), attach(t, p, ""), p.Data()
		passage := func(mu *Mutex, get func(*Mutex) (Grant, error)) func() error {
			return func() error {
				if _, err := get(mu); err != nil {
					return err
				}
				return mu.Unlock()
			}
		}
		patient := func(mu *Mutex) (Grant, error) { return lockFor(mu, hang) }
		hasty := func(mu *Mutex) (Grant, error) { return lockFor(mu, 50*time.Microsecond) }
		diedHolding := slices.Contains(a.Interrupted(), 1) // the last round's Close may have seen to that
		calls := []func() error{
			passage(a.Mutex(0), patient), passage(a.Mutex(0), hasty), passage(a.Mutex(1), (*Mutex).TryLock),
			passage(b.Mutex(0), hasty), passage(b.Mutex(1), patient),
			func() error {
				if _, err := a.Mutex(1).TryRLock(); diedHolding && errors.Is(err, ErrDeadlock) {
					return nil
				} else if err != nil {
					return err
				}
				return errors.Join(a.Mutex(1).Signal(), a.Mutex(1).RUnlock())
			},
			func() error { return second(p.Status()) },
			func() error { a.Interrupted(); return p.Persist(data) },
			func() error { return p.Release(0) },
			func() error {
				me, err := p.Attach("visitor")
				if err != nil {
					return err
				}
				_, err = hasty(me.Mutex(0))
				return errors.Join(err, me.Close())
			},
		}
		var made atomic.Int32
		var group sync.WaitGroup
		closeAfter := 1 + random.Int32N(300)
		for n, call := range calls {
			group.Go(func() {
				for {
					err := call()
					if errors.Is(err, ErrClosed) {
						return
					}
					if !oneOf(err, nil, ErrBusy, ErrNotHeld, context.DeadlineExceeded) {
						assert.NoError(t, err, fmt.Sprint("round ", round, ", call ", n))
					}
					if made.Add(1) == closeAfter {
						group.Go(func() { _ = a.Close() }) // the pool's Close may be first
						group.Go(func() { assert.NoError(t, p.Close()) })
					}
				}
			})
		}
		group.Wait()
		require.NoError(t, Check(path))
	}
}

func oneOf(err error, kinds ...error) bool {
	for _, kind := range kinds {
		if errors.Is(err, kind) {
			return true
		}
	}
	return false
}
