package locks

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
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
