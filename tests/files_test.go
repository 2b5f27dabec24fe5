package tests

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// These tests pin what docs/operators.md says of pool files that are in use.

// inUse runs a test on a pool that has a holder and a waiter, under each persistence.
func inUse(t *testing.T, test func(t *testing.T, path string, holder, waiter *process)) {
	for _, persistence := range []locks.Persistence{locks.EveryStep, locks.HolderOnly} {
		t.Run(persistence.String(), func(t *testing.T) {
			path := newPool(t, locks.Options{Persistence: persistence})
			holder := hold(t, path, "--as", "holder")
			test(t, path, holder, queue(t, path, "waiter"))
		})
	}
}

func carryOn(t *testing.T, holder, waiter *process) {
	t.Helper()
	assert.Equal(t, result{}, holder.finish())
	assert.Equal(t, result{stdout: "2 unset unset\n"}, waiter.finish())
}

func TestACopyIsANewPoolWithADeadHolder(t *testing.T) {
	inUse(t, func(t *testing.T, path string, holder, waiter *process) {
		write(t, path+".copy", read(t, path))
		passesCheck(t, path+".copy")
		fails(t, exitBusy, `"holder", which is dead`, script(path+".copy", "", "--timeout", "0")...)
		assert.Empty(t, inspect(t, path+".copy").Mutexes[0].Waiters)
		assert.Equal(t, "1 1 holder", grant(t, path+".copy", "--as", "holder"))
		carryOn(t, holder, waiter)
	})
}

func TestAMovedOrLinkedPoolIsTheSamePool(t *testing.T) {
	inUse(t, func(t *testing.T, path string, holder, waiter *process) {
		require.NoError(t, os.Rename(path, path+".moved"))
		require.NoError(t, os.Link(path+".moved", path+".hard"))
		require.NoError(t, os.Symlink(path+".moved", path+".soft"))
		for _, suffix := range []string{".moved", ".hard", ".soft"} {
			fails(t, exitBusy, `"holder", which is alive`, script(path+suffix, "", "--timeout", "0")...)
		}
		carryOn(t, holder, waiter)
	})
}

func TestNewcomersWaitForTheUsersOfADeletedPool(t *testing.T) {
	inUse(t, func(t *testing.T, path string, holder, waiter *process) {
		require.NoError(t, os.Remove(path))
		fails(t, exitBusy, "an earlier pool of this name", script(path, "echo entered", "--timeout", "10ms")...)
		fails(t, exitBusy, "an earlier pool of this name", "create", path)
		assert.NoFileExists(t, path)
		carryOn(t, holder, waiter)
		assert.Equal(t, "1 unset unset", grant(t, path))
	})
}

func TestATruncatedPoolGivesItsUsersAnError(t *testing.T) {
	inUse(t, func(t *testing.T, path string, holder, waiter *process) {
		require.NoError(t, os.Truncate(path, 0))
		waiter.fails(exitRuined, "vanished")
		fails(t, exitRuined, "emptied while in use", script(path, "echo entered")...)
		holder.fails(exitRuined, "the command ran (exit status 0), but")
		assert.Equal(t, "1 unset unset", grant(t, path))
	})
}

func TestARestoreOverALivePoolIsNoticedByNewcomers(t *testing.T) {
	path := newPool(t, locks.Options{})
	backup := read(t, path)
	holder := hold(t, path, "--as", "holder")
	write(t, path, backup)
	fails(t, exitDamaged, "copied over", script(path, "echo entered")...)
	fails(t, exitDamaged, "copied over", "status", path)
	holder.fails(exitDamaged, "changed under its holder")
}

func TestARestoreOfAnIdlePoolIssuesNoTokenAgain(t *testing.T) {
	inUse(t, func(t *testing.T, path string, holder, waiter *process) {
		backup := read(t, path)
		carryOn(t, holder, waiter)
		write(t, path, backup)
		succeeds(t, "repair", path)
		succeeds(t, "release", path)
		assert.Regexp(t, `^\d{16} 1 holder$`, grant(t, path))
		passesCheck(t, path)
	})
}
