package locks

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// acceptDamage requires that a pool is refused until it is repaired, and returns the next grant.
func acceptDamage(t *testing.T, path string) Grant {
	before := contents(t, path)
	assert.ErrorIs(t, Check(path), ErrDamaged)
	assert.ErrorIs(t, second(Open(path, Options{})), ErrDamaged)
	assert.True(t, bytes.Equal(before, contents(t, path)))
	require.NoError(t, errors.Join(Repair(path, RepairOptions{}), Check(path)))
	p := open(t, path, Options{})
	require.True(t, oneOf(p.Release(0), nil, ErrNotHeld))
	return pass(t, attach(t, p, "next").Mutex(0))
}

func TestALostSectorNeverPassesForSound(t *testing.T) {
	for _, persistence := range []Persistence{EveryStep, HolderOnly} {
		p := diskPool(t, Options{DataSize: 4096, Persistence: persistence})
		mu := hold(t, p, "me")
		scribble(t, mu, p.Data()[:1024])
		torn, holder, journal := slices.Clone(p.Data()), mu.shared.HolderWord().Bytes()&^511, journalAt(p)
		require.NoError(t, p.Close())
		for _, sector := range []int{holder, journal} {
			raw := contents(t, p.path)
			clear(raw[sector:][:512])
			path := fileWith(t, raw)
			settleIn(t, path, false)
			grant := acceptDamage(t, path)
			assert.True(t, grant.Interrupted && !grant.RolledBack && grant.Sequence > 1, "%+v", grant)
			assert.Equal(t, torn, contents(t, path)[journal-4096:journal])
		}
	}
}

func TestACopyTakenWhileSectionsCommitIsDamaged(t *testing.T) {
	p := diskPool(t, Options{DataSize: 4096})
	mu := attach(t, p, "me").Mutex(0)
	pass(t, mu)
	copied := contents(t, p.path)[:p.state.DataOffset()+2048]
	require.NoError(t, mu.UpdateParts(t.Context(), func(Grant) error {
		p.Data()[0], p.Data()[4095] = 1, 1
		return nil
	}, p.Data()))
	grant := acceptDamage(t, fileWith(t, append(copied, contents(t, p.path)[len(copied):]...)))
	assert.True(t, grant.Interrupted && !grant.RolledBack && grant.Sequence > 2, "%+v", grant)
}

func TestAMutexThatNeverProtectedIsVouchedForToo(t *testing.T) {
	for _, use := range []func(*Participant){
		func(me *Participant) { pass(t, me.Mutex(0)) },
		func(me *Participant) { // the first grant goes to a group that gets no further
			hold := attach(t, me.pool, "other").Mutex(1)
			lock(t, hold)
			ctx, cancel := context.WithCancel(t.Context())
			go func() {
				for me.Mutex(0).shared.Sequence(me.pool.mem) == 0 {
					runtime.Gosched()
				}
				cancel()
			}()
			require.ErrorIs(t, me.Group(0, 1).Update(ctx, nothing), context.Canceled)
		},
		func(me *Participant) { // or to a holder that is killed before its barrier
			first := attach(t, me.pool, "")
			require.NoError(t, second(first.Mutex(0).lock(t.Context(), wait.Unconfirmed, false)))
			require.NoError(t, first.Close())
			pass(t, me.Mutex(0))
		},
		func(me *Participant) { require.NoError(t, me.Group(0, 1).Update(t.Context(), nothing)) },
		func(me *Participant) { // a rollback leaves no entries
			assert.Equal(t, errRefused, me.Mutex(0).UpdateParts(t.Context(), func(Grant) error { return errRefused }, me.pool.Data()))
			clear(me.pool.file.Bytes[me.pool.state.DataOffset()+4096+64:][:64])
		},
	} {
		p := diskPool(t, Options{Mutexes: 2, DataSize: 8})
		me := attach(t, p, "me")
		use(me)
		sector := me.Mutex(0).shared.HolderWord().Bytes() &^ 511
		require.NoError(t, p.Close())
		raw := contents(t, p.path)
		clear(raw[sector:][:512])
		assert.True(t, acceptDamage(t, fileWith(t, raw)).Interrupted)
	}
}

func TestTheNextOpenVouchesForAResizedOrMigratedPool(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 2, DataSize: 8})
	pass(t, attach(t, p, "me").Mutex(1))
	require.NoError(t, errors.Join(p.Close(), Resize(p.path, ResizeOptions{DataSize: 8192})))
	paths := []string{p.path}
	for _, version := range []string{"v1", "v2"} {
		paths = append(paths, fileWith(t, unpack(t, "testdata/"+version+"-holder-only-idle.pool.gz")))
		settleIn(t, paths[len(paths)-1], false)
	}
	for _, path := range paths {
		p := open(t, path, Options{})
		sector := p.state.Mutex(1).HolderWord().Bytes() &^ 511
		require.NoError(t, p.Close())
		raw := contents(t, path)
		clear(raw[sector:][:512])
		assert.ErrorIs(t, Check(fileWith(t, raw)), ErrDamaged, path)
	}
}

func TestRepairDoesNotUndoASectionThatMayHaveFinishedOverLaterOnes(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 3, DataSize: 1})
	me := attach(t, p, "me")
	for _, leader := range []int{2, 1} {
		require.NoError(t, me.Group(0, leader).Update(t.Context(), func(Grant) error {
			scribble(t, me.Mutex(0), p.Data())
			return nil
		}))
	}
	record := p.state.Mutex(2).HolderWord().Bytes()
	require.NoError(t, p.Close())
	path := fileWith(t, withWord(contents(t, p.path), record, 1<<63))
	require.NoError(t, Repair(path, RepairOptions{}))

	p = open(t, path, Options{})
	for index := range 3 {
		grant := pass(t, attach(t, p, "").Mutex(index))
		assert.True(t, grant.Interrupted && !grant.RolledBack, "mutex %d: %+v", index, grant)
	}
	assert.EqualValues(t, 2, p.Data()[0])
}

func TestNoGrantIsRolledBackOverAChangeThatRepairHasLeft(t *testing.T) {
	inGroup := func(me *Participant) {
		require.Error(t, me.Group(0, 1).Update(t.Context(), func(Grant) error {
			scribble(t, me.Mutex(1), me.pool.Data())
			return me.Close()
		}))
	}
	nested := func(me *Participant) {
		lock(t, me.Mutex(0))
		lock(t, me.Mutex(1))
		scribble(t, me.Mutex(1), me.pool.Data())
		require.NoError(t, me.Close())
	}
	for name, die := range map[string]func(*Participant){"group": inGroup, "nested": nested} {
		p := newPool(t, Options{Mutexes: 2, DataSize: 8})
		inGroup(attach(t, p, "me")) // so that the next section inherits a rollback
		die(attach(t, p, "me"))
		journal, _ := p.state.Mutex(1).JournalPlace()
		p.mem.Store(journal+mem.Line+2, 0xbad)
		require.NoError(t, errors.Join(p.Close(), Repair(p.path, RepairOptions{})))

		p = open(t, p.path, p.options)
		inGroup(attach(t, p, "me")) // a repair by hand, which is rolled back in its turn
		me := attach(t, p, "me")
		for index := range 2 {
			grant := pass(t, me.Mutex(index))
			assert.True(t, grant.Interrupted && !grant.RolledBack, "%s, mutex %d: %+v", name, index, grant)
		}
		inGroup(me)
		assert.True(t, pass(t, attach(t, p, "me").Mutex(0)).RolledBack, "after a commit")
	}
}

func TestRepairRollsBackAHolderBeforeItFreesOneOfItsMutexes(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 2, DataSize: 8})
	first := hold(t, p, "me")
	second := first.me.Mutex(1)
	lock(t, second)
	scribble(t, second, p.Data())
	record := first.shared.HolderWord().Bytes()
	require.NoError(t, p.Close())
	path := fileWith(t, withWord(contents(t, p.path), record, 1<<63))
	require.NoError(t, Repair(path, RepairOptions{}))

	p = open(t, path, Options{})
	require.NoError(t, attach(t, p, "next").Mutex(0).UpdateParts(t.Context(), func(g Grant) error {
		assert.True(t, g.Interrupted)
		assert.Equal(t, make([]byte, 8), p.Data())
		p.Data()[0] = 7
		return nil
	}, p.Data()))
	assert.True(t, pass(t, attach(t, p, "me").Mutex(1)).RolledBack)
	assert.EqualValues(t, 7, p.Data()[0])
}

func TestALostRecordInterruptsEveryUsedMutex(t *testing.T) {
	p := diskPool(t, Options{Mutexes: 40, DataSize: 8})
	mu := hold(t, p, "me")
	pass(t, mu.me.Mutex(30))
	lock(t, mu.me.Mutex(1))
	scribble(t, mu, p.Data()[:4])
	scribble(t, mu.me.Mutex(1), p.Data()[4:])
	sector := mu.shared.HolderWord().Bytes() &^ 511
	require.NoError(t, p.Close())
	raw := contents(t, p.path)
	clear(raw[sector:][:512])
	path := fileWith(t, raw)
	require.NoError(t, Repair(path, RepairOptions{}))

	me := attach(t, open(t, path, Options{}), "me")
	for _, index := range []int{1, 0, 30} {
		grant := pass(t, me.Mutex(index))
		assert.True(t, grant.Interrupted && !grant.RolledBack, "mutex %d: %+v", index, grant)
	}
	assert.False(t, pass(t, me.Mutex(31)).Interrupted)
}
