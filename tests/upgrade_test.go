package tests

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestUpgradeOfAPoolThatTheFirstReleaseMadeAndUses(t *testing.T) {
	t.Parallel()
	first, path := firstRelease(t), memoryPath(t)
	require.Zero(t, first.start(t, "create", path, "--data-size", "100").finish().code)
	holder := first.start(t, script(path, "echo in; exec cat", "--as", "old")...)
	require.Equal(t, "in", holder.line())
	fails(t, exitBusy, "stop all its users", "upgrade", path)
	holder.killGroup()
	require.Zero(t, first.start(t, "check", path).finish().code)

	report := succeeds(t, "upgrade", path, "--journal-size", "5000")
	assert.Contains(t, report, "format 2")
	assert.Contains(t, report, "journal:      5000 bytes for each mutex\n")
	assert.Equal(t, report, succeeds(t, "upgrade", path), "a second upgrade does nothing")
	fails(t, exitUsage, "a journal size of 5000, not 8", "upgrade", path, "--journal-size", "8")
	passesCheck(t, path)
	assert.Equal(t, "1 1 old", grant(t, path, "--as", "old"))
	for _, command := range []string{"status", "check", "repair"} {
		first.start(t, command, path).fails(exitUnsupported, "newer format")
	}
}

func TestUpgradeThatCannotStartChangesNothing(t *testing.T) {
	path := newPath(t)
	fails(t, exitMissing, path, "upgrade", path)
	fails(t, exitUsage, "journal in format 1", "create", path, "--format", "1", "--journal-size", "8")
	fails(t, exitUsage, "from 1 to 2", "create", path, "--format", "3")
	assert.NoFileExists(t, path)

	succeeds(t, "create", path, "--format", "1", "--data-size", "8")
	before := read(t, path)
	startUnder(t, "ulimit -f 200", "upgrade", path, "--journal-size", "1048576").fails(exitNoSpace, "make room")
	assert.Equal(t, before, read(t, path))
}
