package locks

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks/internal/wait"
)

// These tests step a request by hand. While they do not, it is paused.

func stepped(t *testing.T, p *Pool, name string) *Mutex {
	mu := attach(t, p, name).Mutex(0)
	mu.request.Begin(wait.Exclusive, false)
	require.Equal(t, wait.Asleep, mu.request.Step())
	return mu
}

// sleepAndStep takes the request's sleep, and its next step.
func sleepAndStep(t *testing.T, mu *Mutex) time.Duration {
	mu.mem.Sleep(mu.request.Sleep)
	require.Equal(t, wait.Asleep, mu.request.Step())
	return mu.request.Sleep.For
}

func TestCallersWhoAllGiveUpSoonGetPastAPause(t *testing.T) {
	forEachPolicy(t, Options{}, func(t *testing.T, p *Pool) {
		holder, paused := hold(t, p, "holder"), stepped(t, p, "paused")
		sleepAndStep(t, paused) // now it is overdue
		require.NoError(t, holder.Unlock())
		eventually(t, "a newcomer is served", func() bool {
			me := attach(t, p, "")
			defer func() { require.NoError(t, me.Close()) }()
			return errors.Join(second(lockFor(me.Mutex(0), 5*time.Millisecond)), me.Mutex(0).Unlock()) == nil
		})
		assert.Equal(t, wait.Granted, paused.request.Step())
	})
}

func TestTryLockGetsPastAPause(t *testing.T) {
	forEachPolicy(t, Options{}, func(t *testing.T, p *Pool) {
		holder := hold(t, p, "holder")
		sleepAndStep(t, stepped(t, p, "paused"))
		require.NoError(t, holder.Unlock())
		eventually(t, "it is served", func() bool { return second(holder.TryLock()) == nil })
	})
}

func TestSleepersBehindAReaderLookRarely(t *testing.T) {
	p := open(t, newPath(t), Options{})
	read(t, p, "reader")
	for range 3 {
		block(t, attach(t, p, "").Mutex(0))
	}
	last := stepped(t, p, "last")
	eventually(t, "it sleeps long", func() bool { return sleepAndStep(t, last) > 100*time.Millisecond })
}

func TestTakeoverByAReaderEndsAWritersCountdown(t *testing.T) {
	const after = 50 * time.Microsecond
	p := open(t, newPath(t), Options{TakeOverAfter: after})
	dieHolding(t, p, "dead", 0)
	writer := stepped(t, p, "writer")
	writer.request.GiveUp()
	read(t, p, "reader")
	writer.request.Begin(wait.Exclusive, false)
	require.Equal(t, wait.Asleep, writer.request.Step())
	assert.Greater(t, writer.request.Sleep.For, after)
}

func TestAnEarlierOccupantsRequestIsNeitherUsedNorInTheWay(t *testing.T) {
	p := newPool(t, Options{Slots: 4})
	holder, late := hold(t, p, "holder"), attach(t, p, "late").Mutex(0)
	slot := dieWaiting(t, p, "stranger", 0)
	early := attach(t, p, "early").Mutex(0)
	calls := []*call{block(t, early)}
	me := attach(t, p, "me")
	require.Equal(t, slot, me.slot)
	assert.Len(t, status(t, p).Mutexes[0].Waiters, 1)

	calls = append(calls, block(t, me.Mutex(0)), block(t, late))
	for n, next := range []*Mutex{early, me.Mutex(0), late} {
		require.NoError(t, holder.Unlock())
		assert.Equal(t, Grant{Sequence: uint64(n + 2)}, calls[n].granted(t))
		holder = next
	}
}

func TestTimeoutsLeaveNothingRunning(t *testing.T) {
	const mutexes = 100
	forEachPolicy(t, Options{Mutexes: mutexes}, func(t *testing.T, p *Pool) {
		holder, me := attach(t, p, "holder"), attach(t, p, "me")
		before := runtime.NumGoroutine()
		for index := range mutexes {
			lock(t, holder.Mutex(index))
			require.ErrorIs(t, giveUp(me.Mutex(index)), context.Canceled)
		}
		eventually(t, "no goroutine is left", func() bool { return runtime.NumGoroutine() <= before })
	})
}

func TestPausedHeadsAreNoticedWhoeverOfAProcessIsLeft(t *testing.T) {
	p := open(t, newPath(t), Options{})
	holder := hold(t, p, "holder")
	var paused []*Mutex
	for range 3 {
		paused = append(paused, stepped(t, open(t, p.path, Options{}), ""))
	}
	sleepAndStep(t, paused[0])
	relieved, youngest := stepped(t, p, "relieved"), stepped(t, p, "youngest")
	relieved.request.Sleep.For, youngest.request.Sleep.For = 20*time.Millisecond, 20*time.Millisecond
	sleepAndStep(t, relieved)
	sleepAndStep(t, youngest)
	require.Equal(t, wait.Asleep, relieved.request.Step())

	youngest.request.GiveUp()
	sleep := relieved.request.Sleep
	assert.NotEqual(t, sleep.Expect, *p.mem.Futex(sleep.Bell), "the one that is left is woken")
	require.NoError(t, holder.Unlock())
	eventually(t, "it is served", func() bool {
		step := relieved.request.Step()
		assert.Less(t, relieved.request.Sleep.For, time.Second)
		return step == wait.Granted
	})
}
