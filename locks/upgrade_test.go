package locks

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
)

func TestEveryStoredPoolUpgrades(t *testing.T) {
	for _, persistence := range everySetting {
		for _, s := range scenes {
			stored := storedPath(1, persistence, s)
			t.Run(stored, func(t *testing.T) {
				old := unpack(t, stored)
				path := fileWith(t, old)
				settleIn(t, path, false)
				require.NoError(t, Upgrade(path, UpgradeOptions{}))
				assert.True(t, bytes.Equal(old[1024:], contents(t, path)[1024:len(old)]), "nothing moves")
				s.recover(t, path, persistence, persistence == EveryStep)

				p := open(t, path, Options{FormatVersion: 2, JournalSize: 4096})
				mu := hold(t, p, "editor")
				scribble(t, mu, p.Data())
				require.NoError(t, mu.Abandon())
				assert.True(t, pass(t, mu).RolledBack)
				assert.Equal(t, storedData, string(p.Data()))
			})
		}
	}
}

// The simulator finds which states a failure can leave. This opens them as files.
func TestAnUpgradeThatStoppedAnywhereLeavesAPool(t *testing.T) {
	s := scenes[1]
	old := unpack(t, storedPath(1, HolderOnly, s))
	path := fileWith(t, old)
	require.NoError(t, Upgrade(path, UpgradeOptions{}))
	upgraded := contents(t, path)

	for lost := range 16 {
		raw, version := slices.Clone(upgraded), 2
		for n, offset := range []int{8, 32, 80, 248} {
			if lost>>n&1 != 0 {
				copy(raw[offset:offset+8], old[offset:])
			}
		}
		if lost == 15 {
			version = 1
		}
		path := fileWith(t, raw)
		found, err := Inspect(path)
		require.NoError(t, err)
		assert.Equal(t, version, found.FormatVersion)
		require.NoError(t, Upgrade(path, UpgradeOptions{}))
		assert.Equal(t, upgraded, contents(t, path))

		path = fileWith(t, raw)
		s.recover(t, path, HolderOnly, false)
		assert.Equal(t, [][]byte{1: old, 2: upgraded}[version][:256], contents(t, path)[:256], "an open mends the header")
	}
}

func TestARefusedUpgradeChangesNothing(t *testing.T) {
	p := diskPool(t, Options{DataSize: 8, FormatVersion: 1})
	refused := func(path string, want error, upgrade func() error) {
		t.Helper()
		before := contents(t, path)
		assert.ErrorIs(t, upgrade(), want)
		assert.True(t, bytes.Equal(before, contents(t, path)))
	}
	upgrade := func() error { return Upgrade(p.path, UpgradeOptions{}) }
	refused(p.path, ErrInUse, upgrade)
	require.NoError(t, p.Close())
	refused(p.path, ErrInvalid, func() error { return Upgrade(p.path, UpgradeOptions{JournalSize: -1}) })
	refused(p.path, unix.ENOSPC, func() error { return faulttest.Failing(t, unix.SYS_FALLOCATE, unix.ENOSPC, upgrade) })
	longer := fileWith(t, append(contents(t, p.path), "somebody's trailer"...))
	refused(longer, ErrNotPool, func() error { return Upgrade(longer, UpgradeOptions{}) })

	require.NoError(t, upgrade())
	p = open(t, p.path, Options{})
	refused(p.path, nil, upgrade)
	refused(p.path, ErrMismatch, func() error { return Upgrade(p.path, UpgradeOptions{JournalSize: 1}) })
	assert.True(t, errors.Is(Upgrade(newPath(t), UpgradeOptions{}), unix.ENOENT))
}
