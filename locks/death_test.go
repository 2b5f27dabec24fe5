package locks

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
)

func TestDeadHolderReentersFirst(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Persistence: persistence})
		dieHolding(t, p, "a", 0)
		p = reopen(t, p)

		b := attach(t, p, "b").Mutex(0)
		_, err := lockFor(b, 20*time.Millisecond)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.ErrorContains(t, err, `held by "a", which is dead`)
		waiting := block(t, b)

		again := Grant{Interrupted: true, Previous: "a", Sequence: 1}
		a := attach(t, p, "a").Mutex(0)
		assert.Equal(t, again, lock(t, a))
		require.NoError(t, a.me.Close())
		a = attach(t, p, "a").Mutex(0)
		grant, err := a.TryLock()
		require.NoError(t, err)
		assert.Equal(t, again, grant)

		require.NoError(t, a.Unlock())
		assert.Equal(t, Grant{Sequence: 2}, waiting.granted(t))
	})
}

func TestInterruptedListsWhatIsStillHeld(t *testing.T) {
	p := newPool(t, Options{Mutexes: 4})
	dieHolding(t, p, "a", 3, 0, 2)
	assert.Empty(t, attach(t, p, "b").Interrupted())
	me := attach(t, p, "a")
	assert.Equal(t, []int{0, 2, 3}, me.Interrupted())
	assert.False(t, status(t, p).Mutexes[0].Holder.Alive, "it has not called Lock yet")

	lock(t, me.Mutex(0))
	assert.True(t, status(t, p).Mutexes[0].Holder.Alive)
	require.NoError(t, p.Release(2))
	assert.Equal(t, []int{3}, me.Interrupted())
	assert.Equal(t, Grant{Interrupted: true, Previous: "a", Sequence: 2}, pass(t, me.Mutex(2)), "a new grant")

	require.NoError(t, me.Close())
	assert.Nil(t, me.Interrupted())
}

func TestAnonymousHolderIsTakenOver(t *testing.T) {
	p := newPool(t, Options{})
	holder, next := hold(t, p, ""), attach(t, p, "").Mutex(0)
	assert.ErrorContains(t, second(next.TryLock()), "an anonymous participant in slot 0, which is alive")
	waiting := block(t, next)
	require.NoError(t, holder.me.Close())
	assert.Equal(t, Grant{Interrupted: true, Sequence: 2}, waiting.granted(t))

	last := attach(t, p, "last").Mutex(0)
	require.NoError(t, next.me.Close())
	grant, err := last.TryLock()
	require.NoError(t, err)
	assert.Equal(t, Grant{Interrupted: true, Sequence: 3}, grant)
}

func TestTakeOverAfterCountsAcrossCalls(t *testing.T) {
	const after = 50 * time.Millisecond
	for name, try := range map[string]func(*Mutex) (Grant, error){
		"one Lock":        func(mu *Mutex) (Grant, error) { return lockFor(mu, hang) },
		"short deadlines": func(mu *Mutex) (Grant, error) { return lockFor(mu, after/20) },
		"TryLock":         (*Mutex).TryLock,
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{TakeOverAfter: after})
			dieHolding(t, p, "a", 0)
			b, start := attach(t, p, "b").Mutex(0), time.Now()
			eventually(t, "it is taken over", func() bool {
				grant, err := try(b)
				if errors.Is(err, ErrBusy) || errors.Is(err, context.DeadlineExceeded) {
					return false
				}
				require.NoError(t, err)
				return assert.Equal(t, Grant{Interrupted: true, Previous: "a", Sequence: 2}, grant)
			})
			assert.GreaterOrEqual(t, time.Since(start), after)

			late := attach(t, p, "a")
			assert.Empty(t, late.Interrupted())
			assert.ErrorIs(t, second(late.Mutex(0).TryLock()), ErrBusy)
		})
	}
}

func TestReentryRestartsTheTakeoverClock(t *testing.T) {
	p := newPool(t, Options{TakeOverAfter: time.Hour})
	b := attach(t, p, "b").Mutex(0)
	seeDeadForAnHour := func() {
		require.ErrorIs(t, second(b.TryLock()), ErrBusy)
		seen := p.watch.seen[0]
		seen.since = seen.since.Add(-time.Hour)
		p.watch.seen[0] = seen
	}
	dieHolding(t, p, "a", 0)
	seeDeadForAnHour()
	dieHolding(t, p, "a", 0)
	seeDeadForAnHour()
	attach(t, p, "a") // which is not yet a re-entry
	assert.NoError(t, second(b.TryLock()))
}

func TestLiveHolderIsNeverTakenOver(t *testing.T) {
	for _, name := range []string{"slow", ""} {
		p := newPool(t, Options{TakeOverAfter: time.Nanosecond})
		holder := hold(t, p, name)
		require.NoError(t, open(t, p.path, Options{}).Close()) // this would drop a classic fcntl lock
		_, err := lockFor(attach(t, p, "eager").Mutex(0), 40*time.Millisecond)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.ErrorContains(t, err, "which is alive")
		assert.ErrorIs(t, p.Release(0), ErrBusy)
		assert.NoError(t, holder.Unlock())
	}
}

func TestRelease(t *testing.T) {
	p := newPool(t, Options{})
	assert.ErrorIs(t, p.Release(0), ErrNotHeld)
	dieHolding(t, p, "a", 0)
	waiting := block(t, attach(t, p, "b").Mutex(0))
	require.NoError(t, p.Release(0))
	assert.Equal(t, Grant{Interrupted: true, Previous: "a", Sequence: 2}, waiting.granted(t))
}

func TestDeadWaitersAreClearedAway(t *testing.T) {
	expired, cancel := context.WithCancel(context.Background())
	cancel()
	for name, get := range map[string]func(*testing.T, *Mutex) Grant{
		"by Lock": func(t *testing.T, mu *Mutex) Grant { return lock(t, mu) },
		"by TryLock": func(t *testing.T, mu *Mutex) Grant {
			grant, err := mu.TryLock()
			require.NoError(t, err)
			return grant
		},
		"by a call that is out of time": func(t *testing.T, mu *Mutex) Grant {
			require.ErrorIs(t, second(mu.Lock(expired)), context.Canceled)
			require.Empty(t, status(t, mu.me.pool).Mutexes[0].Waiters)
			return lock(t, mu)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			holder, survivor := hold(t, p, "holder"), attach(t, p, "survivor").Mutex(0)
			for _, name := range []string{"x", "y", ""} {
				dieWaiting(t, p, name, 0)
			}
			require.NoError(t, holder.Unlock())
			require.Len(t, status(t, p).Mutexes[0].Waiters, 3)
			assert.Equal(t, Grant{Sequence: 2}, get(t, survivor))
			assert.Empty(t, attach(t, p, "x").Interrupted())
			settles(t, p)
		})
	}
}

func TestDeathWhileUnlockingInterruptsNothing(t *testing.T) {
	p := newPool(t, Options{})
	holder, next := hold(t, p, "holder"), attach(t, p, "next").Mutex(0)
	require.NoError(t, holder.me.Close())
	p.mem.Store(holderWordOf(p, 0), 0) // Unlock's first store
	assert.Equal(t, Grant{Sequence: 2}, lock(t, next))
}

func TestStatusDoesNotTakeADepartureForADeath(t *testing.T) {
	p := newPool(t, Options{})
	mu := hold(t, p, "brief")
	record, _, _ := p.holder(0, func(i mem.ID, index int) bool {
		require.NoError(t, errors.Join(mu.Unlock(), mu.me.Close())) // between the two looks
		return p.alive(i, index)
	})
	assert.Zero(t, record.Holder())
}
