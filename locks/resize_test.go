package locks

import (
	"bytes"
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
)

func TestResizeKeepsEverythingAndAddsZeros(t *testing.T) {
	for _, options := range []ResizeOptions{{DataSize: 101}, {DataSize: 5000}, {JournalSize: 101}, {JournalSize: 9000}, {DataSize: 1 << 20, JournalSize: 1 << 20}} {
		forEachSetting(t, func(t *testing.T, persistence Persistence) {
			p := newPool(t, Options{Mutexes: 3, DataSize: 100, JournalSize: 100, Persistence: persistence})
			me := attach(t, p, "job")
			lock(t, me.Mutex(2))
			scribble(t, me.Mutex(2), p.Data())
			require.NoError(t, me.Mutex(2).Unlock())
			want := append(bytes.Clone(p.Data()), make([]byte, max(options.DataSize-100, 0))...)
			for index := range 2 {
				lock(t, me.Mutex(index))
				scribble(t, me.Mutex(index), p.Data()[50*index:][:50])
			}
			assert.ErrorIs(t, Resize(p.path, options), ErrInUse)
			require.NoError(t, p.Close())

			require.NoError(t, Resize(p.path, options))
			require.NoError(t, Check(p.path))
			p = open(t, p.path, Options{DataSize: options.DataSize, JournalSize: options.JournalSize})
			assert.NoError(t, Resize(p.path, options), "there is nothing more to do")
			me = attach(t, p, "job")
			require.Equal(t, []int{0, 1}, me.Interrupted())
			for index := range 2 {
				assert.Equal(t, Grant{Interrupted: true, RolledBack: true, Previous: "job", Sequence: 1}, pass(t, me.Mutex(index)))
			}
			assert.Equal(t, want, p.Data())
			assert.Equal(t, Grant{Sequence: 2}, lock(t, me.Mutex(2)))
			scribble(t, me.Mutex(2), p.Data()[:min(len(want), max(options.JournalSize, 100))])
			require.NoError(t, me.Mutex(2).Abandon())
			assert.True(t, lock(t, me.Mutex(2)).RolledBack)
			assert.Equal(t, want, p.Data())
		})
	}
}

// A group's journal is its last mutex's, and covers data that is under the others.
func TestResizeAndBackupRollBackASectionUnderSeveralMutexes(t *testing.T) {
	p := newPool(t, Options{Mutexes: 3, DataSize: 8})
	me := attach(t, p, "job")
	group := me.Group(0, 2)
	require.Error(t, group.Update(t.Context(), func(Grant) error {
		require.NoError(t, group.Protect(p.Data()))
		p.Data()[0] = 1
		return me.Close()
	}))
	require.EqualValues(t, 1, p.Data()[0])
	copied := backUp(t, p.path, BackupOptions{})
	require.NoError(t, errors.Join(p.Close(), Resize(p.path, ResizeOptions{DataSize: 9000})))
	for _, path := range []string{copied, p.path} {
		p := open(t, path, Options{})
		assert.Zero(t, p.Data()[0])
		me := attach(t, p, "job")
		for index := range 3 {
			grant := lock(t, me.Mutex(index))
			assert.Equal(t, index != 1, grant.Interrupted && grant.RolledBack, "mutex %d of %s", index, path)
		}
	}
}

func TestResizeGivesJournalsAlongWithTheFirstData(t *testing.T) {
	p := newPool(t, Options{})
	require.NoError(t, errors.Join(p.Close(), Resize(p.path, ResizeOptions{DataSize: 64})))
	p = open(t, p.path, Options{})
	assert.NoError(t, hold(t, p, "").Protect(p.Data()))
}

func TestResizeThatIsRefusedChangesNothing(t *testing.T) {
	p := newPool(t, Options{DataSize: 100, JournalSize: 100})
	require.NoError(t, p.Close())
	raw := append(contents(t, p.path), "something else"...)
	require.NoError(t, os.WriteFile(p.path, raw, 0))
	for options, want := range map[ResizeOptions]error{
		{DataSize: 99}: ErrInvalid, {DataSize: 200, JournalSize: 99}: ErrInvalid, {DataSize: -1}: ErrInvalid,
		{JournalSize: MaxJournalSize + 1}: ErrInvalid, {DataSize: 5000}: ErrNotPool,
	} {
		assert.ErrorIs(t, Resize(p.path, options), want, "%+v", options)
		assert.True(t, bytes.Equal(raw, contents(t, p.path)), "%+v", options)
	}
}

func TestCheckThatOverlapsAResizeFindsNoDamage(t *testing.T) {
	p := newPool(t, Options{DataSize: 8})
	dieHolding(t, p, "job", 0)
	require.NoError(t, p.Close())
	assert.NoError(t, readOnly(p.path, func(checked *Pool) {
		require.NoError(t, Resize(p.path, ResizeOptions{DataSize: 1 << 16}))
		require.NoError(t, open(t, p.path, Options{}).Close())
		must(checked.check())
	}))
}

func TestResizeOfAStoredPool(t *testing.T) {
	for version := 1; version <= format.Version; version++ {
		for _, persistence := range everySetting {
			path := fileWith(t, unpack(t, storedPath(version, persistence, scenes[1])))
			require.NoError(t, Resize(path, ResizeOptions{DataSize: 9000}))
			p := open(t, path, Options{})
			assert.Equal(t, Grant{Interrupted: true, RolledBack: version > 1, Previous: "holder", Sequence: 3}, lock(t, attach(t, p, "holder").Mutex(0)))
			assert.Equal(t, append([]byte(storedData), make([]byte, 9000-len(storedData))...), p.Data())
		}
	}
}

func TestErrorsOfAnOutgrownPoolNameTheWayOut(t *testing.T) {
	p := newPool(t, Options{Slots: 1, DataSize: 100, JournalSize: 8})
	assert.ErrorContains(t, hold(t, p, "").Protect(p.Data()), "pmlock resize")
	assert.ErrorContains(t, second(p.Attach("")), "pmlock backup")
}
