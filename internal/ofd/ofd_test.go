package ofd

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func open(t *testing.T, path string, flags int) File {
	f, err := Open(path, flags, 0o600)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, f.Close()) })
	return f
}

// pair returns two Files for one new file.
func pair(t *testing.T) (File, File) {
	a := open(t, filepath.Join(t.TempDir(), "file"), unix.O_RDWR|unix.O_CREAT)
	return a, open(t, a.Path(), unix.O_RDWR)
}

func answers(t *testing.T) func(bool, error) bool {
	return func(ok bool, err error) bool {
		require.NoError(t, err)
		return ok
	}
}

func TestFilesInOneProcessExcludeEachOther(t *testing.T) {
	yes := answers(t)
	a, b := pair(t)
	reader := open(t, a.Path(), unix.O_RDONLY)
	require.True(t, yes(a.TryLock(Range{10, 3})))
	assert.True(t, yes(a.TryLock(Range{10, 3})), "it has them already")
	assert.False(t, yes(a.Taken(Range{10, 3})), "its own do not count")
	assert.False(t, yes(b.TryLock(Range{12, 2})))
	assert.False(t, yes(reader.Taken(Range{13, 0})), "a refusal takes nothing")

	require.NoError(t, a.Unlock(Range{11, 1}))
	for start, want := range map[int64]bool{9: false, 10: true, 11: false, 12: true} {
		assert.Equal(t, want, yes(reader.Taken(Range{start, 1})), start)
	}
}

func TestShare(t *testing.T) {
	yes := answers(t)
	a, b := pair(t)
	r := Range{1, 1}
	require.NoError(t, a.Share(r))
	require.NoError(t, b.Share(r))
	assert.True(t, yes(a.Taken(r)))
	assert.False(t, yes(a.TryLock(r)))
}

func TestCloseDropsItsOwnLocksEvenIfCopied(t *testing.T) {
	yes := answers(t)
	a, observer := pair(t)
	closing, err := Open(a.Path(), unix.O_RDWR, 0)
	require.NoError(t, err)
	require.True(t, yes(a.TryLock(Range{0, 1})) && yes(closing.TryLock(Range{1, 1})))
	copied, err := unix.Dup(int(closing))
	require.NoError(t, err)

	require.NoError(t, closing.Close())
	assert.True(t, yes(observer.Taken(Range{0, 1})))
	assert.False(t, yes(observer.Taken(Range{1, 1})))
	require.NoError(t, unix.Close(copied))
}

func TestDescriptorsCloseOnExecAndAvoidTheStandardStreams(t *testing.T) {
	ordinary, _ := pair(t)
	stdin, err := unix.Dup(0)
	require.NoError(t, err)
	require.NoError(t, unix.Close(0))
	low := open(t, ordinary.Path(), unix.O_RDWR)
	assert.Greater(t, low, File(2))
	require.NoError(t, unix.Dup3(stdin, 0, 0))
	require.NoError(t, unix.Close(stdin))

	for _, f := range []File{ordinary, low} {
		flags, err := unix.FcntlInt(uintptr(f), unix.F_GETFD, 0)
		require.NoError(t, err)
		assert.Equal(t, unix.FD_CLOEXEC, flags)
	}
}

func TestPathOutlivesTheName(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	a := open(t, path, unix.O_RDWR|unix.O_CREAT)
	require.True(t, answers(t)(a.TryLock(Range{})))
	require.NoError(t, os.Remove(path))
	assert.True(t, answers(t)(open(t, a.Path(), unix.O_RDWR).Taken(Range{})))

	_, err := Open(path, unix.O_RDWR, 0)
	assert.ErrorIs(t, err, unix.ENOENT)
}

func TestOpenDoesNotWaitForAFIFO(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fifo")
	require.NoError(t, unix.Mkfifo(path, 0o600))
	_, err := Open(path, unix.O_WRONLY, 0)
	assert.ErrorIs(t, err, unix.ENXIO)
}
