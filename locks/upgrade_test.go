package locks

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

func TestAnUpgradeMovesNothing(t *testing.T) {
	for version := 1; version < format.Version; version++ {
		old := unpack(t, storedPath(version, EveryStep, scenes[3]))
		path := fileWith(t, old)
		require.NoError(t, Upgrade(path, UpgradeOptions{}))
		assert.True(t, bytes.Equal(old[1024:], contents(t, path)[1024:len(old)]))
	}
}

func TestAnOpenThatMigratesChoosesTheJournalSize(t *testing.T) {
	path := fileWith(t, unpack(t, storedPath(1, None, scenes[0])))
	assert.Equal(t, 100, status(t, open(t, path, Options{JournalSize: 100, FormatVersion: 2})).JournalSize)
}

func TestAnOlderReleaseThatHasThePoolOpenIsWaitedFor(t *testing.T) {
	for version := 1; version < format.Version; version++ {
		path := fileWith(t, unpack(t, storedPath(version, HolderOnly, scenes[1])))
		older := keepOpen(t, path)
		before := contents(t, path)
		for _, err := range []error{second(Open(path, Options{})), Upgrade(path, UpgradeOptions{})} {
			assert.ErrorIs(t, err, ErrInUse)
			assert.ErrorContains(t, err, "older release")
		}
		found, err := Inspect(path)
		require.NoError(t, errors.Join(err, Check(path)))
		assert.Equal(t, version, found.FormatVersion)
		assert.True(t, bytes.Equal(before, contents(t, path)))

		leaves := sync.OnceFunc(func() { assert.NoError(t, older.Close()) })
		p, err := OpenContext(blocking{t.Context(), leaves}, path, Options{})
		require.NoError(t, err)
		assert.Equal(t, format.Version, status(t, p).FormatVersion)
		require.NoError(t, p.Close())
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
		raw, version := slices.Clone(upgraded), format.Version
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
		assert.Equal(t, upgraded[:256], contents(t, path)[:256], "an open mends the header")
	}
}

func TestARefusedMigrationChangesNothing(t *testing.T) {
	old := unpack(t, storedPath(1, HolderOnly, scenes[1]))
	refused := func(path string, migrate func() error, want ...error) {
		t.Helper()
		before, err := contents(t, path), migrate()
		for _, want := range want {
			assert.ErrorIs(t, err, want)
		}
		assert.True(t, bytes.Equal(before, contents(t, path)))
	}
	path, longer := fileWith(t, old), fileWith(t, append(old, "somebody's trailer"...))
	upgrade := func() error { return Upgrade(path, UpgradeOptions{}) }
	full := func(f func() error) func() error {
		return func() error { return faulttest.Failing(t, unix.SYS_FALLOCATE, unix.ENOSPC, f) }
	}
	refused(path, func() error { return Upgrade(path, UpgradeOptions{JournalSize: -1}) }, ErrInvalid)
	refused(path, func() error { return second(Open(path, Options{Slots: 9})) }, ErrMismatch)
	refused(path, full(upgrade), unix.ENOSPC)
	refused(path, full(func() error { return second(Open(path, Options{})) }), ErrOldFormat, unix.ENOSPC)
	refused(longer, func() error { return Repair(longer, RepairOptions{}) }, ErrOldFormat)

	open(t, path, Options{})
	refused(path, upgrade, nil)
	refused(path, func() error { return Upgrade(path, UpgradeOptions{JournalSize: 1}) }, ErrMismatch)
	assert.ErrorIs(t, Upgrade(newPath(t), UpgradeOptions{}), unix.ENOENT)
}

func TestAMigrationThatCannotBeMappedChangesNothing(t *testing.T) {
	const journals = 2 * MaxJournalSize
	if os.Getenv("PMLOCK_TEST_POOL") == "" {
		old := unpack(t, storedPath(1, HolderOnly, scenes[1]))
		path := pathOn(t, pmdk.File)
		require.NoError(t, os.WriteFile(path, old, 0o600))
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "PMLOCK_TEST_POOL="+path)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.True(t, bytes.Equal(old, contents(t, path)))
		return
	}
	var pages uint64
	require.NoError(t, second(fmt.Sscan(string(contents(t, "/proc/self/statm")), &pages)))
	limit := pages*uint64(os.Getpagesize()) + journals/2
	require.NoError(t, unix.Setrlimit(unix.RLIMIT_AS, &unix.Rlimit{Cur: limit, Max: limit}))
	err := second(Open(os.Getenv("PMLOCK_TEST_POOL"), Options{JournalSize: MaxJournalSize}))
	assert.ErrorIs(t, err, ErrOldFormat)
	assert.ErrorContains(t, err, "address space")
}

func TestADamagedPoolIsNotMigratedUntilItIsRepaired(t *testing.T) {
	const firstHolderWord = 8192 + 40
	for version, words := range map[int][]int{
		1: {firstHolderWord, format.FloorWord.Bytes(), format.EpochsWord.Bytes()},
		2: {firstHolderWord, format.FloorWord.Bytes()},
	} {
		for _, word := range words {
			raw := withWord(unpack(t, storedPath(version, HolderOnly, scenes[1])), word, 1<<63)
			path := fileWith(t, raw)
			assert.ErrorIs(t, second(Open(path, Options{})), ErrDamaged)
			assert.ErrorIs(t, Resize(path, ResizeOptions{DataSize: 1 << 16}), ErrDamaged)
			assert.True(t, bytes.Equal(raw, contents(t, path)))
			require.NoError(t, Repair(path, RepairOptions{}))
			open(t, path, Options{})
		}
	}
}
