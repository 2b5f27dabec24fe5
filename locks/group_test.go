package locks

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func nothing(Grant) error { return nil }

// Mutex n guards byte n.
func TestNoMutexOfADeadHolderIsGrantedOverItsChange(t *testing.T) {
	for name, c := range map[string]struct {
		holder string
		free   func(t *testing.T, p *Pool, index int)
	}{
		"anonymous": {"", func(*testing.T, *Pool, int) {}},
		"a newcomer in its slot": {"", func(t *testing.T, p *Pool, _ int) {
			attach(t, p, "")
		}},
		"release": {"dead", func(t *testing.T, p *Pool, index int) { require.NoError(t, p.Release(index)) }},
		"TakeOverAfter": {"dead", func(t *testing.T, p *Pool, index int) {
			mu := attach(t, open(t, p.path, Options{TakeOverAfter: time.Nanosecond}), "").Mutex(index)
			assert.ErrorIs(t, mu.Update(t.Context(), func(Grant) error { return errRefused }), errRefused)
		}},
		"re-entry": {"dead", func(t *testing.T, p *Pool, index int) { pass(t, attach(t, p, "dead").Mutex(index)) }},
	} {
		for journal := range 2 {
			t.Run(name, func(t *testing.T) {
				p := newPool(t, Options{Slots: 3, Mutexes: 2, DataSize: 2})
				data, other := p.Data(), 1-journal
				next, me := attach(t, p, "next"), attach(t, p, c.holder)
				lock(t, me.Mutex(0))
				lock(t, me.Mutex(1))
				scribble(t, me.Mutex(journal), data)
				require.NoError(t, me.Close())

				c.free(t, p, other)
				lock(t, next.Mutex(other))
				assert.Equal(t, []byte{0, 0}, data)
				scribble(t, next.Mutex(other), data[other:][:1])
				require.NoError(t, next.Mutex(other).Unlock())
				require.True(t, oneOf(p.Release(journal), nil, ErrNotHeld))
				assert.True(t, pass(t, next.Mutex(journal)).RolledBack)
				assert.EqualValues(t, 1, data[other], "no late rollback erased it")
			})
		}
	}
}

func TestATakeoverLeavesTheLiveSectionOfARestartAlone(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2, DataSize: 2})
	dieHolding(t, p, "me", 0, 1)
	mu := hold(t, p, "me")
	scribble(t, mu, p.Data()[:1])
	require.NoError(t, errors.Join(p.Release(1), mu.Unlock()))
	assert.EqualValues(t, 1, p.Data()[0])
}

func TestAHolderThatFailsOnItsJournalDoesNotOpenItsOtherMutex(t *testing.T) {
	for name, unlock := range map[string]func(*Mutex) error{
		"the disk heals": (*Mutex).Unlock,
		"it stays bad":   func(mu *Mutex) error { return withBadDisk(t, mu.Unlock) },
	} {
		p := diskPool(t, Options{Mutexes: 2, DataSize: 2})
		me := attach(t, p, "")
		lock(t, me.Mutex(0))
		lock(t, me.Mutex(1))
		scribble(t, me.Mutex(1), p.Data())
		require.ErrorIs(t, withBadDisk(t, me.Mutex(1).Unlock), ErrNotCommitted)
		assert.True(t, oneOf(unlock(me.Mutex(0)), nil, unix.EIO), name)
		lock(t, attach(t, p, "next").Mutex(0))
		assert.Equal(t, []byte{0, 0}, p.Data(), name)
	}
}

func TestAGroupCommitsOrUndoesAsOne(t *testing.T) {
	p := newPool(t, Options{Mutexes: 4, DataSize: 4})
	me, rival, data := attach(t, p, "me"), attach(t, p, "rival"), p.Data()
	pass(t, me.Mutex(1))
	g := me.Group(3, 1, 0, 1)
	assert.ErrorIs(t, g.Protect(data), ErrNotHeld)
	for _, result := range []error{errRefused, nil} {
		assert.Equal(t, result, g.Update(t.Context(), func(grant Grant) error {
			for _, index := range []int{0, 1, 3} {
				assert.ErrorIs(t, second(rival.Mutex(index).TryRLock()), ErrBusy)
				assert.Equal(t, status(t, p).Mutexes[index].Sequence, grant.Sequence)
				assert.ErrorIs(t, me.Mutex(index).Unlock(), ErrInvalid)
				assert.ErrorIs(t, second(me.Mutex(index).Wait(t.Context())), ErrInvalid)
				assert.NoError(t, me.Mutex(index).Signal())
			}
			pass(t, rival.Mutex(2))
			assert.ErrorIs(t, me.Group(1, 3).Protect(data), ErrNotHeld)
			assert.Equal(t, []byte{0, 0, 0, 0}, data)
			require.NoError(t, me.Group(0, 1, 3).Protect(data[3:]))
			data[3]++
			scribble(t, me.Mutex(0), data[:1])
			return result
		}))
	}
	assert.PanicsWithValue(t, "boom", func() {
		_ = g.Update(t.Context(), func(Grant) error {
			scribble(t, me.Mutex(1), data)
			panic("boom")
		})
	})
	assert.Equal(t, []byte{1, 0, 0, 1}, data)
	assert.Equal(t, Grant{Sequence: 5}, pass(t, rival.Mutex(0)))
}

func TestEveryMutexOfADeadGroupIsTold(t *testing.T) {
	p := newPool(t, Options{Mutexes: 3, DataSize: 3})
	me, reader := attach(t, p, "me"), attach(t, p, "reader")
	g := me.Group(0, 1, 2)
	assert.ErrorIs(t, g.Update(t.Context(), func(Grant) error {
		scribble(t, me.Mutex(0), p.Data())
		return me.Close()
	}), ErrClosed)
	want := Grant{Interrupted: true, RolledBack: true, Previous: "me", Sequence: 1}
	me = attach(t, p, "me")
	require.Equal(t, []int{0, 1, 2}, me.Interrupted())
	assert.Equal(t, errRefused, me.Group(0, 1).Update(t.Context(), func(grant Grant) error {
		assert.Equal(t, want, grant)
		return errRefused
	}))
	require.NoError(t, p.Release(2))
	for index := range 3 {
		assert.Equal(t, want, rlock(t, reader.Mutex(index)))
	}
	assert.Equal(t, []byte{0, 0, 0}, p.Data())
}

func TestAGroupThatCannotHaveAllKeepsNone(t *testing.T) {
	p := newPool(t, Options{Mutexes: 3})
	dieHolding(t, p, "dead", 1)
	require.NoError(t, p.Release(1))
	me, rival := attach(t, p, "me"), attach(t, p, "rival")
	lock(t, rival.Mutex(2))
	asking := blockIn(t, func(ctx context.Context) (Grant, error) { return Grant{}, me.Group(0, 1, 2).Update(ctx, nothing) })
	asking.cancel()
	assert.ErrorIs(t, asking.failure(t), context.Canceled)
	assert.Equal(t, Grant{Sequence: 2}, pass(t, rival.Mutex(0)))
	assert.Equal(t, Grant{Interrupted: true, Previous: "dead", Sequence: 3}, pass(t, rival.Mutex(1)))

	for _, g := range []*Group{me.Group(), me.Group(0, 3), me.Group(-1)} {
		assert.ErrorIs(t, g.Update(t.Context(), nothing), ErrInvalid)
		assert.ErrorIs(t, g.Protect(), ErrInvalid)
	}
	assert.ErrorIs(t, me.Group(0).Update(t.Context(), nil), ErrInvalid)
	require.NoError(t, me.Close())
	assert.ErrorIs(t, me.Group(0, 1).Update(t.Context(), nothing), ErrClosed)
}

func TestNoOtherCallTouchesTheMembersOfAGroupThatStillWaits(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2, DataSize: 1})
	me, rival := attach(t, p, "me"), attach(t, p, "rival")
	lock(t, rival.Mutex(1))
	g, first := me.Group(0, 1), me.Mutex(0)
	asking := blockIn(t, func(ctx context.Context) (Grant, error) { return Grant{}, g.Update(ctx, nothing) })
	for _, err := range []error{
		first.Unlock(), first.Rollback(), first.Abandon(), first.Downgrade(),
		first.Protect(p.Data()), g.Protect(p.Data()), second(first.Wait(t.Context())),
	} {
		assert.ErrorIs(t, err, ErrNotHeld)
	}
	assert.ErrorIs(t, second(rival.Mutex(0).TryLock()), ErrBusy)
	require.NoError(t, rival.Mutex(1).Unlock())
	asking.granted(t)
	assert.False(t, pass(t, first).Interrupted)
}

func TestAGroupThatFailsToCommitIsRolledBack(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 2, DataSize: 2})
	me := attach(t, p, "")
	g := me.Group(0, 1)
	for _, mu := range g.members {
		lock(t, mu)
	}
	require.NoError(t, second(g.begin()))
	scribble(t, me.Mutex(0), p.Data())
	assert.ErrorIs(t, withBadDisk(t, func() error { return g.end(commit) }), ErrNotCommitted)
	assert.True(t, lock(t, attach(t, p, "next").Mutex(0)).RolledBack)
	assert.Equal(t, []byte{0, 0}, p.Data())
}

func TestGroupsInAnyOrderBesideWritersAndReaders(t *testing.T) {
	forEachPolicy(t, Options{Mutexes: 3, DataSize: 24}, func(t *testing.T, p *Pool) {
		cells, err := Root[[3]int64](p)
		require.NoError(t, err)
		var workers sync.WaitGroup
		for n := range 3 {
			me := attach(t, p, "")
			for step := range 2 {
				from, to := n, (n+1+step)%3
				workers.Go(func() {
					for range 100 {
						assert.NoError(t, me.Group(from, to).Update(t.Context(), func(Grant) error {
							err := me.Mutex(from).Protect(Part(&cells[from]), Part(&cells[to]))
							cells[from]--
							cells[to]++
							return err
						}))
						assert.NoError(t, me.Mutex(to).UpdateParts(t.Context(), func(Grant) error {
							cells[to]++
							return nil
						}, Part(&cells[to])))
						rlock(t, me.Mutex(from))
						assert.NoError(t, me.Mutex(from).RUnlock())
					}
				})
			}
		}
		workers.Wait()
		assert.Equal(t, [3]int64{200, 200, 200}, *cells)
	})
}

func TestAGroupIsRolledBackOnlyIfAllItsInterruptionsAre(t *testing.T) {
	p := newPool(t, Options{Mutexes: 3, DataSize: 1})
	me := attach(t, p, "me")
	lock(t, me.Mutex(1))
	lock(t, me.Mutex(2))
	scribble(t, me.Mutex(1), p.Data())
	require.NoError(t, errors.Join(me.Mutex(1).Abandon(), me.Mutex(2).Abandon()))
	for want, g := range map[bool]*Group{true: me.Group(0, 1), false: me.Group(1, 2)} {
		assert.Equal(t, errRefused, g.Update(t.Context(), func(grant Grant) error {
			assert.Equal(t, Grant{Interrupted: true, RolledBack: want, Previous: "me", Sequence: grant.Sequence}, grant)
			return errRefused
		}))
	}
}

func TestAGroupThatProtectedNothingPassesOnNoEarlierRollback(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2, DataSize: 1})
	earlier := attach(t, p, "").Mutex(1)
	lock(t, earlier)
	scribble(t, earlier, p.Data())
	require.NoError(t, earlier.Abandon())

	me := attach(t, p, "")
	assert.Error(t, me.Group(0, 1).Update(t.Context(), func(Grant) error { return me.Close() }))
	next := attach(t, p, "next")
	assert.False(t, lock(t, next.Mutex(0)).RolledBack)
	assert.True(t, lock(t, next.Mutex(1)).RolledBack)
}

func TestHelpersOnDifferentMutexesOfOneDeadHolderAllSucceed(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 8, DataSize: 1})
	tries := []*Participant{attach(t, p, ""), attach(t, p, ""), attach(t, p, ""), attach(t, p, "")}
	for range 5 {
		dieHolding(t, p, "", 0, 1, 2, 3, 4, 5, 6, 7)
		var helpers sync.WaitGroup
		for index := range 8 {
			helpers.Go(func() {
				if index%2 == 0 {
					assert.NoError(t, p.Release(index))
				} else if mu := tries[index/2].Mutex(index); assert.NoError(t, second(mu.TryLock())) {
					assert.NoError(t, mu.Unlock())
				}
			})
		}
		helpers.Wait()
	}
}
