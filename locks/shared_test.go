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

func rlock(t require.TestingT, mu *Mutex) Grant {
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	defer cancel()
	grant, err := mu.RLock(ctx)
	require.NoError(t, err)
	return grant
}

func read(t require.TestingT, p *Pool, name string) *Mutex {
	mu := attach(t, p, name).Mutex(0)
	rlock(t, mu)
	return mu
}

func forEachPolicy(t *testing.T, options Options, test func(*testing.T, *Pool)) {
	for name, strict := range map[string]bool{"default": false, "strict": true} {
		options.StrictFIFO = strict
		t.Run(name, func(t *testing.T) { test(t, open(t, newPath(t), options)) })
	}
}

func TestReadersShareAndWritersWaitForAll(t *testing.T) {
	forEachPolicy(t, Options{}, func(t *testing.T, p *Pool) {
		a, b, writer := read(t, p, "a"), read(t, p, ""), attach(t, p, "writer").Mutex(0)
		rlock(t, a)
		assert.Equal(t, []ParticipantStatus{{Name: "a", Alive: true}, {Slot: 1, Alive: true}}, status(t, p).Mutexes[0].Readers)
		_, err := writer.TryLock()
		require.ErrorIs(t, err, ErrBusy)
		assert.Regexp(t, `shared mode by "a".*, an anonymous participant in slot 1`, err)

		writing := block(t, writer)
		assert.Nil(t, status(t, p).Mutexes[0].Holder)
		assert.ErrorIs(t, second(b.TryRLock()), ErrBusy, "a waiting writer keeps new readers out")
		late := attach(t, p, "late").Mutex(0)
		reading := blockIn(t, late.RLock)
		for _, mu := range []*Mutex{a, b, a} {
			assert.Zero(t, status(t, p).Mutexes[0].Sequence)
			require.NoError(t, mu.RUnlock())
		}
		assert.ErrorIs(t, a.RUnlock(), ErrNotHeld)
		assert.Equal(t, Grant{Sequence: 1}, writing.granted(t))
		assert.ErrorIs(t, writer.RUnlock(), ErrNotHeld)
		require.NoError(t, writer.Unlock())
		assert.Equal(t, Grant{Sequence: 1}, reading.granted(t))
		assert.ErrorIs(t, late.Unlock(), ErrNotHeld)
	})
}

func TestDeadReaderHoldsAndInterruptsNothing(t *testing.T) {
	forEachPolicy(t, Options{}, func(t *testing.T, p *Pool) {
		writer := attach(t, p, "writer").Mutex(0)
		require.NoError(t, read(t, p, "dead").me.Close())
		assert.Empty(t, status(t, p).Mutexes[0].Readers)
		grant, err := writer.TryLock()
		require.NoError(t, errors.Join(err, writer.Unlock()))
		assert.Equal(t, Grant{Sequence: 1}, grant)

		reader := read(t, p, "")
		writing := block(t, writer)
		require.NoError(t, reader.me.Close())
		assert.Equal(t, Grant{Sequence: 2}, writing.granted(t))
		require.NoError(t, writer.Unlock())

		require.NoError(t, read(t, p, "restart").me.Close())
		attach(t, p, "restart")
		assert.Equal(t, Grant{Sequence: 3}, pass(t, writer), "the slot's next occupant is no reader")
	})
}

func TestWriterThatGivesUpOrDiesAmongReadersLeavesNothing(t *testing.T) {
	forEachPolicy(t, Options{TakeOverAfter: time.Nanosecond}, func(t *testing.T, p *Pool) {
		read(t, p, "reader")
		writer, next := attach(t, p, "writer").Mutex(0), attach(t, p, "next").Mutex(0)
		_, err := lockFor(writer, 10*time.Millisecond)
		require.ErrorIs(t, err, context.DeadlineExceeded, "a live reader is never taken over")
		assert.ErrorContains(t, err, `"reader"`)
		assert.ErrorIs(t, p.Release(0), ErrNotHeld)
		grant, err := next.TryRLock()
		require.NoError(t, err)
		assert.Zero(t, grant)

		require.True(t, writer.shared.Queue.Enter(p.mem, writer.me.slot))
		require.NoError(t, writer.me.Close())
		assert.Zero(t, rlock(t, next))
	})
}

func TestReaderAfterADeadWriter(t *testing.T) {
	p := newPool(t, Options{DataSize: 8})
	writer, reader := hold(t, p, "writer"), attach(t, p, "reader").Mutex(0)
	require.NoError(t, writer.Protect(p.Data()))
	p.Data()[0] = 1
	require.NoError(t, writer.me.Close())
	assert.ErrorIs(t, second(reader.TryRLock()), ErrBusy)
	restart := attach(t, p, "writer").Mutex(0)
	assert.ErrorIs(t, second(restart.RLock(t.Context())), ErrDeadlock)

	reading := blockIn(t, reader.RLock)
	require.NoError(t, p.Release(0))
	interrupted := Grant{Interrupted: true, Previous: "writer", Sequence: 1, RolledBack: true}
	assert.Equal(t, interrupted, reading.granted(t))
	assert.Zero(t, p.Data()[0])
	require.NoError(t, reader.RUnlock())
	assert.Equal(t, interrupted, rlock(t, restart), "only a writer clears it")
	assert.ErrorIs(t, second(reader.TryLock()), ErrBusy, "the restart is a live reader")
	require.NoError(t, restart.RUnlock())
	assert.True(t, pass(t, reader).Interrupted)
	assert.Equal(t, Grant{Sequence: 2}, rlock(t, reader))
}

func TestOneModeWaitsForTheOtherOnOneMutex(t *testing.T) {
	mu := read(t, newPool(t, Options{}), "me")
	writing := block(t, mu)
	require.NoError(t, mu.RUnlock())
	writing.granted(t)
	reading := blockIn(t, mu.RLock)
	require.NoError(t, mu.Unlock())
	reading.granted(t)
}

func TestReadersAndWritersExcludeEachOther(t *testing.T) {
	forEachPolicy(t, Options{}, func(t *testing.T, p *Pool) {
		var a, b int // the race detector watches them too
		var group sync.WaitGroup
		for range 3 {
			mu := attach(t, p, "").Mutex(0)
			for range 3 {
				group.Go(func() {
					for n := range 400 {
						if n%8 == 0 {
							lock(t, mu)
							a++
							b++
							assert.NoError(t, mu.Unlock())
							continue
						}
						rlock(t, mu)
						assert.Equal(t, a, b)
						assert.NoError(t, mu.RUnlock())
					}
				})
			}
		}
		group.Wait()
		assert.Equal(t, 9*50, a)
	})
}

func TestReadPassageNeitherSyncsNorAllocates(t *testing.T) {
	mu := attach(t, diskPool(t, Options{Persistence: EveryStep}), "me").Mutex(0)
	pass(t, mu)
	passage := func() error { return errors.Join(second(mu.RLock(context.Background())), mu.RUnlock()) }
	assert.NoError(t, withBadDisk(t, passage))
	assert.Zero(t, testing.AllocsPerRun(100, func() { _ = passage() }))
}

func TestReadersAreAsCheapAfterAWritersDeath(t *testing.T) {
	p := diskPool(t, Options{DataSize: 8})
	mu := attach(t, p, "me").Mutex(0)
	dieHolding(t, p, "dead", 0)
	require.NoError(t, p.Release(0))
	passage := func() error { return errors.Join(second(mu.RLock(context.Background())), mu.RUnlock()) }
	assert.NoError(t, withBadDisk(t, passage))
	assert.Zero(t, testing.AllocsPerRun(100, func() { _ = passage() }))
	assert.Equal(t, Grant{Interrupted: true, Previous: "dead", Sequence: 1}, rlock(t, mu))
}

func TestFailureLeavesReadersInside(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 2})
	mu, rival := read(t, p, ""), attach(t, p, "rival").Mutex(0)
	require.ErrorIs(t, withBadDisk(t, func() error { return second(mu.me.Mutex(1).TryLock()) }), unix.EIO)
	assert.ErrorIs(t, second(mu.TryRLock()), ErrClosed)
	assert.ErrorIs(t, second(rival.TryLock()), ErrBusy)
	require.NoError(t, mu.RUnlock())
	assert.Len(t, p.members, 1, "the last RUnlock closed it")
	pass(t, rival)
}

func TestSharingIsRefusedWhereItCannotWork(t *testing.T) {
	calls := func(mu *Mutex) []error {
		return []error{second(mu.RLock(t.Context())), second(mu.TryRLock()), mu.Signal(), mu.Broadcast()}
	}
	mu := read(t, newPool(t, Options{}), "me")
	for _, err := range append(calls(mu.me.Mutex(7)), mu.me.Mutex(7).RUnlock()) {
		assert.ErrorIs(t, err, ErrInvalid)
	}
	assert.ErrorIs(t, second(mu.RLock(nil)), ErrInvalid) //nolint:staticcheck // the mistake under test
	require.NoError(t, mu.me.pool.Close())
	for _, err := range append(calls(mu), mu.RUnlock(), second(mu.Wait(t.Context()))) {
		assert.ErrorIs(t, err, ErrClosed)
	}
}

func TestSharingRefusesAnIndexThatNoPoolHas(t *testing.T) {
	me := attach(t, newPool(t, Options{}), "me")
	for _, index := range []int{-1, MaxMutexes} { // the race detector's words end there
		mu := me.Mutex(index)
		assert.ErrorIs(t, second(mu.RLock(t.Context())), ErrInvalid)
		assert.ErrorIs(t, second(mu.TryRLock()), ErrInvalid)
		assert.ErrorIs(t, mu.RUnlock(), ErrInvalid)
	}
}

func TestReadersMayRaceWithClose(t *testing.T) {
	path := newPath(t)
	for range 100 {
		p := open(t, path, Options{Persistence: None})
		mu := read(t, p, "")
		var started, readers sync.WaitGroup
		for range 2 {
			started.Add(1)
			readers.Go(func() {
				var err error
				for started.Done(); err == nil; {
					if _, err = mu.TryRLock(); err == nil {
						err = mu.RUnlock()
					}
				}
				assert.ErrorIs(t, err, ErrClosed)
			})
		}
		started.Wait()
		require.NoError(t, p.Close())
		readers.Wait()
	}
}
