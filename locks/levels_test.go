package locks

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// fillLevels puts a participant on each level below the first, and one in the
// core. Mutex 0 must be held.
func fillLevels(t require.TestingT, p *Pool) (sunk []*Participant) {
	for level := 2; level <= p.state.Levels()+1; level++ {
		sunk = append(sunk, sink(t, p, fmt.Sprint("level ", level), level))
	}
	return sunk
}

func TestCrashAfterTheSwapLeadsToTheSlowPath(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Persistence: persistence})
		holder := hold(t, p, "holder")
		mu := sink(t, p, "crashed", 2).Mutex(0)
		waiting := block(t, mu)
		s := status(t, p).Mutexes[0]
		assert.Equal(t, &ParticipantStatus{Name: "holder", Alive: true, Path: PathFast, Level: 1}, s.Holder)
		slow := ParticipantStatus{Slot: 1, Name: "crashed", Alive: true, Path: PathSlow, Level: 2}
		assert.Equal(t, []ParticipantStatus{slow}, s.Waiters)

		require.NoError(t, holder.Unlock())
		assert.Equal(t, Grant{Sequence: 2}, waiting.granted(t))
		assert.Equal(t, &slow, status(t, p).Mutexes[0].Holder)
		assert.ErrorIs(t, second(holder.TryLock()), ErrBusy)

		require.NoError(t, mu.Unlock())
		lock(t, mu)
		s = status(t, p).Mutexes[0]
		assert.Equal(t, PathFast, s.Holder.Path, "the failure's consequences are over")
		assert.Equal(t, 2, s.DeepestLevel)
	})
}

func TestRepeatedCrashesLeadToTheCore(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Persistence: persistence})
		holder := hold(t, p, "holder")
		sunk := fillLevels(t, p)
		var calls []*call
		for _, me := range sunk {
			calls = append(calls, block(t, me.Mutex(0)))
		}
		s := status(t, p)
		require.Equal(t, 4, s.Levels)
		assert.Equal(t, []ParticipantStatus{
			{Slot: 1, Name: "level 2", Alive: true, Path: PathSlow, Level: 2},
			{Slot: 2, Name: "level 3", Alive: true, Path: PathSlow, Level: 3},
			{Slot: 3, Name: "level 4", Alive: true, Path: PathSlow, Level: 4},
			{Slot: 4, Name: "level 5", Alive: true, Path: PathCore, Level: 5},
		}, s.Mutexes[0].Waiters)
		assert.Equal(t, 5, s.Mutexes[0].DeepestLevel)
		require.NoError(t, Check(p.path))

		sunk = append(sunk, sink(t, p, "behind it in the core", 5))
		calls = append(calls, block(t, sunk[len(sunk)-1].Mutex(0)))
		for n, me := range sunk {
			require.NoError(t, holder.Unlock())
			assert.Equal(t, Grant{Sequence: uint64(n + 2)}, calls[n].granted(t))
			assert.Equal(t, min(n+2, 5), status(t, p).Mutexes[0].Holder.Level)
			holder = me.Mutex(0)
		}
		require.NoError(t, holder.Unlock())
		settles(t, p)
	})
}

func TestHolderThatDiesInTheCore(t *testing.T) {
	p := newPool(t, Options{})
	holder := hold(t, p, "holder")
	sunk := fillLevels(t, p)
	deepest := sunk[len(sunk)-1]
	waiting := block(t, deepest.Mutex(0))
	for _, me := range sunk[:len(sunk)-1] {
		require.NoError(t, me.Close()) // dead waiters on every level
	}
	require.NoError(t, holder.Unlock())
	waiting.granted(t)
	require.NoError(t, deepest.Close())

	deepest = attach(t, p, "level 5")
	assert.Equal(t, Grant{Interrupted: true, Previous: "level 5", Sequence: 2}, lock(t, deepest.Mutex(0)))
	assert.Equal(t, PathCore, status(t, p).Mutexes[0].Holder.Path)
	require.NoError(t, deepest.Close())

	require.NoError(t, p.Release(0))
	assert.Equal(t, Grant{Interrupted: true, Previous: "level 5", Sequence: 3}, pass(t, holder))
	settles(t, p)
}
