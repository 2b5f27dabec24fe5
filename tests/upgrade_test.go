package tests

import (
	"compress/gzip"
	"errors"
	"io"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/ofd"
)

// format1Pool unpacks a pool of release 0.1.0, whose holder "holder" is dead.
func format1Pool(t *testing.T) string {
	packed, err := os.Open("../locks/testdata/v1-holder-only-dead-holder.pool.gz")
	require.NoError(t, err)
	r, err := gzip.NewReader(packed)
	require.NoError(t, err)
	raw, err := io.ReadAll(r)
	path := memoryPath(t)
	require.NoError(t, errors.Join(err, packed.Close(), os.WriteFile(path, raw, 0o600)))
	return path
}

func TestUpgradeChoosesTheJournalsSize(t *testing.T) {
	t.Parallel()
	path := format1Pool(t)
	report := succeeds(t, "upgrade", path, "--journal-size", "5000")
	assert.Contains(t, report, "format 3")
	assert.Contains(t, report, "journal:      5000 bytes for each mutex\n")
	assert.Equal(t, report, succeeds(t, "upgrade", path), "a second upgrade does nothing")
	fails(t, exitUsage, "a journal size of 5000, not 8", "upgrade", path, "--journal-size", "8")
	passesCheck(t, path)
	assert.Equal(t, "3 1 holder", grant(t, path, "--as", "holder"))
}

func TestRunMigratesOnceTheOlderReleaseHasLeft(t *testing.T) {
	t.Parallel()
	path := format1Pool(t)
	older, err := ofd.Open(path, os.O_RDWR, 0)
	require.NoError(t, errors.Join(err, older.Share(ofd.Range{Start: 1, Len: 1}))) // docs/format.md: users
	before := read(t, path)
	fails(t, exitBusy, "older release", "upgrade", path)
	fails(t, exitBusy, "older release", script(path, "true", "--timeout", "20ms")...)
	assert.Equal(t, 1, inspect(t, path).FormatVersion)
	passesCheck(t, path)
	assert.Equal(t, before, read(t, path))

	waiter := start(t, script(path, "echo $PMLOCK_PREVIOUS", "--as", "holder")...)
	require.NoError(t, older.Close())
	assert.Equal(t, "holder\n", waiter.finish().stdout)
	assert.Equal(t, 3, inspect(t, path).FormatVersion)
}

func TestAMigrationThatCannotStartChangesNothing(t *testing.T) {
	path := newPath(t)
	fails(t, exitMissing, path, "upgrade", path)
	fails(t, exitUsage, "leave the format out", "create", path, "--format", "1")
	assert.NoFileExists(t, path)
	succeeds(t, "create", path, "--format", "2")

	path = format1Pool(t)
	before := read(t, path)
	startUnder(t, "ulimit -f 40", "upgrade", path).fails(exitNoSpace, "make room")
	startUnder(t, "ulimit -f 40", script(path, "true")...).fails(exitUnsupported, "cannot be migrated")
	assert.Equal(t, before, read(t, path))
}

// The journals take 2 GiB, which is more address space than is left.
func TestAnUpgradeThatStandsIsNotReportedAsAFailure(t *testing.T) {
	t.Parallel()
	path := newPath(t)
	require.NoError(t, os.WriteFile(path, read(t, format1Pool(t)), 0o600))
	ended := startUnder(t, "ulimit -v 2500000", "upgrade", path, "--journal-size", "1073741824").finish()
	assert.Zero(t, ended.code)
	assert.Contains(t, ended.stderr, "has the newest format, but cannot be described")
	assert.Equal(t, 3, inspect(t, path).FormatVersion)
}
