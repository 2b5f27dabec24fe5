package locks

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks/internal/wait"
)

// These tests wait out a real stall, so they run side by side.
const stall = wait.Stall

func TestDeadlockOfARestart(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ takeOverAfter, deadline time.Duration }{
		"one call":                         {0, hang},
		"short deadlines":                  {0, stall / 20},
		"only the restart would take over": {time.Millisecond, hang},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPool(t, Options{Mutexes: 3})
			dieHolding(t, p, "restart", 2)
			// The cycle runs through two others.
			near, far := attach(t, p, "near"), attach(t, p, "far")
			lock(t, near.Mutex(0))
			lock(t, far.Mutex(1))
			block(t, near.Mutex(1))
			waiting := block(t, far.Mutex(2))

			me := attach(t, open(t, p.path, Options{TakeOverAfter: c.takeOverAfter}), "restart")
			var err error
			eventually(t, "the deadlock is reported", func() bool {
				_, err = lockFor(me.Mutex(0), c.deadline)
				return !errors.Is(err, context.DeadlineExceeded)
			})
			require.ErrorIs(t, err, ErrDeadlock)
			assert.ErrorContains(t, err, "waiting for mutex 2")

			assert.True(t, pass(t, me.Mutex(2)).Interrupted)
			assert.False(t, waiting.granted(t).Interrupted)
		})
	}
}

func TestTakeoverEndsTheDeadlock(t *testing.T) {
	t.Parallel()
	p := newPool(t, Options{Mutexes: 2, TakeOverAfter: stall + stall/4})
	dieHolding(t, p, "restart", 1)
	other := hold(t, p, "other").me
	waiting := block(t, other.Mutex(1))
	restart := block(t, attach(t, open(t, p.path, Options{TakeOverAfter: hang}), "restart").Mutex(0))
	assert.Equal(t, "restart", waiting.granted(t).Previous)
	require.NoError(t, other.Mutex(0).Unlock())
	restart.granted(t)
}

func TestSlowHolderIsNoDeadlock(t *testing.T) {
	t.Parallel()
	p := newPool(t, Options{Mutexes: 2})
	dieHolding(t, p, "restart", 1)
	hold(t, p, "slow")
	assert.ErrorIs(t, second(lockFor(attach(t, p, "restart").Mutex(0), stall+stall/4)), context.DeadlineExceeded)
}

func TestPauseInTheMiddleOfARequestStallsTheQueueAndNoMore(t *testing.T) {
	t.Parallel()
	p := newPool(t, Options{})
	holder, paused, mu := hold(t, p, "holder"), attach(t, p, "paused"), attach(t, p, "me").Mutex(0)
	require.False(t, p.state.Mutex(0).Queue.Enter(p.mem, paused.slot))
	require.NoError(t, holder.Unlock())

	assert.ErrorIs(t, second(mu.TryLock()), ErrBusy)
	_, err := lockFor(mu, stall+stall/4)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	assert.ErrorContains(t, err, "no holder")

	waiting := block(t, mu)
	assert.EqualValues(t, 2, pass(t, paused.Mutex(0)).Sequence)
	assert.EqualValues(t, 3, waiting.granted(t).Sequence)
}

func TestWaitOnDamagedStateEnds(t *testing.T) {
	t.Parallel()
	for _, deadline := range []time.Duration{hang, stall / 20} {
		t.Run(deadline.String(), func(t *testing.T) {
			t.Parallel()
			p := newPool(t, Options{})
			mu := attach(t, p, "me").Mutex(0)
			p.mem.Store(p.state.Mutex(0).Queue.Levels[0].Filter.Tail, 7) // a node that nobody will release
			var err error
			eventually(t, "the damage is reported", func() bool {
				_, err = lockFor(mu, deadline)
				return !errors.Is(err, context.DeadlineExceeded)
			})
			assert.ErrorIs(t, err, ErrDamaged)
			assert.ErrorIs(t, second(mu.TryLock()), ErrClosed)
		})
	}
}

func TestDeadlockThroughAReader(t *testing.T) {
	t.Parallel()
	p := open(t, newPath(t), Options{Mutexes: 2})
	dieHolding(t, p, "restart", 1)
	block(t, read(t, p, "other").me.Mutex(1))
	assert.ErrorIs(t, second(lockFor(attach(t, p, "restart").Mutex(0), hang)), ErrDeadlock)
}
