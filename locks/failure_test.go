package locks

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

func damageHolderWord(p *Pool, index int) {
	p.mem.Store(p.state.Mutex(index).Queue.Levels[0].Filter.Tail+adaptive.SpareWord, 1<<40)
}

func TestFailureOnOneMutexLeavesTheOthersHeld(t *testing.T) {
	p := newPool(t, Options{Mutexes: 4})
	me, rival := attach(t, p, ""), attach(t, p, "rival")
	lock(t, me.Mutex(0))
	lock(t, me.Mutex(1))
	lock(t, rival.Mutex(2))
	waiting := block(t, me.Mutex(2))

	damageHolderWord(p, 3)
	require.ErrorIs(t, second(lockFor(me.Mutex(3), hang)), ErrDamaged)
	assert.ErrorIs(t, waiting.failure(t), ErrClosed)
	for index := range 2 {
		assert.ErrorIs(t, second(rival.Mutex(index).TryLock()), ErrBusy)
		require.NoError(t, me.Mutex(index).Unlock())
		assert.ErrorIs(t, second(me.Mutex(index).TryLock()), ErrClosed)
		assert.False(t, pass(t, rival.Mutex(index)).Interrupted)
	}
	assert.Len(t, p.members, 1, "the last Unlock closed it")
	require.NoError(t, rival.Mutex(2).Unlock())
	pass(t, rival.Mutex(2))
}

func TestFailureClosesAParticipantThatHoldsNothing(t *testing.T) {
	p := newPool(t, Options{})
	me := attach(t, p, "me")
	damageHolderWord(p, 0)
	require.ErrorIs(t, second(me.Mutex(0).TryLock()), ErrDamaged)
	assert.Empty(t, p.members)
	assert.ErrorIs(t, me.Close(), ErrDamaged)
}

func TestFailedProtectBarsNewLocks(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 2, DataSize: 8})
	mu := hold(t, p, "me")
	other := mu.me.Mutex(1)
	rlock(t, other)
	require.NoError(t, other.RUnlock())
	require.ErrorIs(t, withBadDisk(t, func() error { return mu.Protect(p.Data()) }), unix.EIO)
	assert.ErrorIs(t, second(other.TryLock()), ErrClosed)
	assert.ErrorIs(t, second(other.TryRLock()), ErrClosed)
}

func TestHolderThatCanNoLongerSignalWakesTheWaiters(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2})
	waiting, mu := await(t, attach(t, p, "waiter").Mutex(0)), hold(t, p, "me")
	damageHolderWord(p, 1)
	require.ErrorIs(t, second(mu.me.Mutex(1).TryLock()), ErrDamaged)
	require.ErrorIs(t, mu.Signal(), ErrClosed)
	require.NoError(t, mu.Unlock())
	waiting.granted(t)
}
