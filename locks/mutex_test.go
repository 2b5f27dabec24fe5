package locks

import (
	"context"
	"fmt"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Under -race this also shows that the lock orders plain Go variables.
func TestExclusion(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		first := newPool(t, Options{Persistence: persistence, EmulatePmem: true})
		const rounds = 150
		var passages uint64
		var group sync.WaitGroup
		for _, p := range []*Pool{first, first, open(t, first.path, Options{})} {
			mu := attach(t, p, "").Mutex(0)
			for range 2 { // goroutines that share a Mutex
				group.Go(func() {
					for range rounds {
						grant := lock(t, mu)
						seen := passages
						runtime.Gosched()
						passages = seen + 1
						if grant != (Grant{Sequence: passages}) {
							assert.Fail(t, "wrong grant", "%+v at passage %d", grant, passages)
						}
						assert.NoError(t, mu.Unlock())
					}
				})
			}
		}
		group.Wait()
		assert.EqualValues(t, 6*rounds, passages)
		assert.Equal(t, 1, status(t, first).Mutexes[0].DeepestLevel, "nothing failed")
	})
}

func TestTakeoverOrdersGoVariables(t *testing.T) {
	p := newPool(t, Options{})
	holder, next := hold(t, p, ""), attach(t, open(t, p.path, Options{}), "").Mutex(0)
	guarded := 0
	var group sync.WaitGroup
	group.Go(func() {
		guarded = 1
		assert.NoError(t, holder.me.Close())
	})
	lock(t, next)
	assert.Equal(t, 1, guarded)
	group.Wait()
}

func TestMutexesAreIndependent(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2})
	a := hold(t, p, "a")
	assert.Equal(t, Grant{Sequence: 1}, pass(t, attach(t, p, "b").Mutex(1)))
	assert.Same(t, a, a.me.Mutex(0))
}

func TestFirstComeFirstServed(t *testing.T) {
	p := newPool(t, Options{})
	holder := hold(t, p, "holder")
	var waiters []*Mutex
	var calls []*call
	for range 6 {
		waiters = append(waiters, attach(t, p, "").Mutex(0))
	}
	order := []int{3, 0, 5, 1, 4, 2} // not that of the slots
	for _, n := range order {
		calls = append(calls, block(t, waiters[n]))
	}
	require.NoError(t, holder.Unlock())
	for place, n := range order {
		assert.EqualValues(t, place+2, calls[place].granted(t).Sequence)
		require.NoError(t, waiters[n].Unlock()) // not the goroutine that locked
	}
}

func TestTryLock(t *testing.T) {
	p := newPool(t, Options{})
	a, b := attach(t, p, "a").Mutex(0), attach(t, p, "b").Mutex(0)
	grant, err := a.TryLock()
	require.NoError(t, err)
	assert.Equal(t, Grant{Sequence: 1}, grant)

	for _, mu := range []*Mutex{a, b} { // it is not re-entrant
		_, err = mu.TryLock()
		require.ErrorIs(t, err, ErrBusy)
		assert.ErrorContains(t, err, `held by "a", which is alive`)
	}
	assert.Empty(t, status(t, p).Mutexes[0].Waiters)
	require.NoError(t, a.Unlock())
	assert.NoError(t, second(b.TryLock()))
}

func TestAbandon(t *testing.T) {
	for _, name := range []string{"first", ""} {
		p := newPool(t, Options{})
		require.NoError(t, hold(t, p, name).Abandon())
		want := MutexStatus{Interruptions: 1, Interrupted: true, Previous: name, Sequence: 1, Waiters: []ParticipantStatus{}, DeepestLevel: 1}
		assert.Equal(t, want, status(t, p).Mutexes[0])

		next := attach(t, p, "next").Mutex(0)
		assert.Equal(t, Grant{Interrupted: true, Previous: name, Sequence: 2}, lock(t, next))
		require.NoError(t, next.Abandon())
		assert.Empty(t, next.me.Interrupted())
		assert.Equal(t, Grant{Interrupted: true, Previous: "next", Sequence: 3}, pass(t, next))
		assert.Equal(t, Grant{Sequence: 4}, pass(t, next))
	}
}

func TestReleasingWithoutTheLock(t *testing.T) {
	p := newPool(t, Options{})
	holder, other := hold(t, p, "holder"), attach(t, p, "other").Mutex(0)
	refused := func(mu *Mutex) {
		t.Helper()
		assert.ErrorIs(t, mu.Unlock(), ErrNotHeld)
		assert.ErrorIs(t, mu.Abandon(), ErrNotHeld)
	}
	refused(other)
	waiting := block(t, other)
	refused(other)
	require.NoError(t, holder.Unlock())
	refused(holder)
	assert.Equal(t, Grant{Sequence: 2}, waiting.granted(t))

	require.NoError(t, other.me.Close())
	refused(attach(t, p, "other").Mutex(0)) // a restart must lock first
}

func TestBadArguments(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2})
	me := attach(t, p, "me")
	for _, index := range []int{-1, 2, MaxMutexes, 1 << 40} {
		for _, err := range append(everyCall(me.Mutex(index)), p.Release(index)) {
			require.ErrorIs(t, err, ErrInvalid)
			assert.ErrorContains(t, err, fmt.Sprintf("no mutex %d; use 0 to 1", index))
		}
	}
	var none context.Context
	assert.ErrorIs(t, second(me.Mutex(0).Lock(none)), ErrInvalid)
	pass(t, me.Mutex(0))
}

func everyCall(mu *Mutex) []error {
	return []error{second(lockFor(mu, hang)), second(mu.TryLock()), mu.Unlock(), mu.Abandon()}
}

func TestUncontendedCallsDoNotAllocate(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Persistence: persistence, EmulatePmem: true, DataSize: 128})
		me, ctx := attach(t, p, "me"), t.Context()
		var failures int
		count := func(err error) {
			if err != nil {
				failures++
			}
		}
		assert.Zero(t, testing.AllocsPerRun(100, func() {
			count(second(me.Mutex(0).Lock(ctx)))
			count(p.Persist(p.Data()))
			count(me.Mutex(0).Unlock())
			count(second(me.Mutex(0).TryLock()))
			count(me.Mutex(0).Unlock())
		}))
		assert.Zero(t, failures)
	})
}
