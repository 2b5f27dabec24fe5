package locks

import (
	"context"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// blockingPoints returns, given a holder, a Mutex whose Lock will wait at each
// point of the lock.
var blockingPoints = map[string]func(*testing.T, *Mutex) *Mutex{
	"turn":       func(_ *testing.T, holder *Mutex) *Mutex { return holder },
	"filter":     func(t *testing.T, holder *Mutex) *Mutex { return attach(t, holder.me.pool, "me").Mutex(0) },
	"arbitrator": func(t *testing.T, holder *Mutex) *Mutex { return sink(t, holder.me.pool, "me", 2).Mutex(0) },
	"core": func(t *testing.T, holder *Mutex) *Mutex {
		p := holder.me.pool
		fillLevels(t, p)
		return sink(t, p, "me", p.state.Levels()+1).Mutex(0)
	},
}

func TestCancellationAtEveryBlockingPoint(t *testing.T) {
	for name, reach := range blockingPoints {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			holder := hold(t, p, "holder")
			mu := reach(t, holder)
			waiting := block(t, mu)
			waiting.cancel()
			require.ErrorIs(t, waiting.failure(t), context.Canceled)
			assert.ErrorContains(t, waiting.err, `held by "holder", which is alive`)

			require.NoError(t, holder.Unlock())
			settles(t, p) // with no further call
			assert.Equal(t, Grant{Sequence: 2}, pass(t, mu))
		})
	}
}

func TestCancellationInTheLobby(t *testing.T) {
	p := open(t, newPath(t), Options{})
	holder, mu := hold(t, p, "holder"), attach(t, p, "me").Mutex(0)
	head, next := block(t, mu), block(t, attach(t, p, "next").Mutex(0))
	assert.Len(t, status(t, p).Mutexes[0].Waiters, 2)
	assert.False(t, mu.shared.Queue.Pending(p.mem, mu.slot), "it owns nothing there")
	head.cancel()
	require.ErrorIs(t, head.failure(t), context.Canceled)
	assert.Len(t, status(t, p).Mutexes[0].Waiters, 1)
	require.NoError(t, holder.Unlock())
	assert.Equal(t, Grant{Sequence: 2}, next.granted(t))
}

func TestEndedContextGetsNothing(t *testing.T) {
	p := newPool(t, Options{})
	assert.ErrorIs(t, second(lockFor(attach(t, p, "me").Mutex(0), -1)), context.DeadlineExceeded)
	assert.Zero(t, status(t, p).Mutexes[0].Sequence)
}

func TestCancelledGoroutineDoesNotStrandTheNext(t *testing.T) {
	mu := hold(t, newPool(t, Options{}), "me")
	first, next := block(t, mu), block(t, mu)
	first.cancel()
	require.ErrorIs(t, first.failure(t), context.Canceled)
	require.NoError(t, mu.Unlock())
	assert.Equal(t, Grant{Sequence: 2}, next.granted(t))
}

func TestRequestThatWasGivenUpKeepsItsPlace(t *testing.T) {
	p := newPool(t, Options{})
	holder, early, late := hold(t, p, "holder"), attach(t, p, "early").Mutex(0), attach(t, p, "late").Mutex(0)
	require.ErrorIs(t, giveUp(early), context.Canceled)
	behind, ahead := block(t, late), block(t, early)
	require.NoError(t, holder.Unlock())
	assert.EqualValues(t, 2, ahead.granted(t).Sequence)
	require.NoError(t, early.Unlock())
	assert.EqualValues(t, 3, behind.granted(t).Sequence)
}

func TestRequestThatWasGivenUpDoesNotHideAnInterruption(t *testing.T) {
	p := newPool(t, Options{})
	holder, mu := hold(t, p, "holder"), attach(t, p, "me").Mutex(0)
	require.ErrorIs(t, giveUp(mu), context.Canceled)
	require.NoError(t, holder.Abandon())
	settles(t, p)
	assert.Equal(t, Grant{Interrupted: true, Previous: "holder", Sequence: 2}, lock(t, mu))
}

func TestGivingUpLeaksNothing(t *testing.T) {
	path := newPath(t)
	goroutines, files := runtime.NumGoroutine(), descriptors(t)
	p := open(t, path, Options{StrictFIFO: true})
	hold(t, p, "holder")
	mu, attached := attach(t, p, "me").Mutex(0), descriptors(t)
	for range 300 {
		require.ErrorIs(t, giveUp(mu), context.Canceled)
		require.ErrorIs(t, second(mu.TryLock()), ErrBusy)
		require.ErrorIs(t, p.Release(0), ErrBusy)
		require.ErrorIs(t, second(p.Attach("me")), ErrNameInUse)
	}
	assert.Empty(t, status(t, p).Mutexes[0].Waiters)
	assert.Equal(t, attached, descriptors(t))
	assert.Len(t, p.members, 2)
	eventually(t, "nothing is left running", func() bool { return runtime.NumGoroutine() <= goroutines })

	require.NoError(t, p.Close())
	assert.Equal(t, files, descriptors(t))
	assert.NotContains(t, string(contents(t, "/proc/self/maps")), path)
}
