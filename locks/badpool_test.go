package locks

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/internal/format"
)

// everyOpener returns the errors of all the ways to open a path.
func everyOpener(path string) []error {
	return []error{second(Open(path, Options{})), second(Inspect(path)), Check(path), Repair(path, RepairOptions{})}
}

// withWord returns a copy of a pool with one word replaced.
func withWord(raw []byte, offset int, word uint64) []byte {
	raw = bytes.Clone(raw)
	binary.LittleEndian.PutUint64(raw[offset:], word)
	return raw
}

func withChecksum(raw []byte) []byte {
	return withWord(raw, 248, uint64(crc32.Checksum(raw[:248], crc32.MakeTable(crc32.Castagnoli))))
}

func TestBadPoolsAreLeftAlone(t *testing.T) {
	good := contents(t, newPool(t, Options{Slots: 2}).path)
	kinds := []error{ErrNotPool, ErrTruncated, ErrDamagedHeader, ErrNewerFormat}
	for name, c := range map[string]struct {
		raw  []byte
		want error
	}{
		"text":              {[]byte("dear diary\n"), ErrNotPool},
		"one zero":          {[]byte{0}, ErrNotPool},
		"zeros":             {make([]byte, 1<<16), ErrNotPool},
		"magic wiped":       {withWord(good, 0, 0), ErrNotPool},
		"half a magic":      {good[:4], ErrTruncated},
		"half a header":     {good[:128], ErrTruncated},
		"one byte short":    {good[:len(good)-1], ErrTruncated},
		"wrong checksum":    {withWord(good, 40, 3), ErrDamagedHeader},
		"no slots":          {withChecksum(withWord(good, 40, 0)), ErrDamagedHeader},
		"too many slots":    {withChecksum(withWord(good, 40, 1024)), ErrDamagedHeader},
		"version 4":         {withChecksum(withWord(good, 8, 4)), ErrNewerFormat},
		"required features": {withChecksum(withWord(good, 16, 1)), ErrNewerFormat},
	} {
		t.Run(name, func(t *testing.T) {
			path := fileWith(t, c.raw)
			files := descriptors(t)
			for _, err := range everyOpener(path) {
				require.ErrorIs(t, err, c.want)
				assert.ErrorContains(t, err, strconv.Quote(path))
				for _, kind := range kinds {
					assert.Equal(t, oneOf(c.want, kind), oneOf(err, kind), kind)
				}
			}
			assert.Equal(t, c.raw, contents(t, path))
			assert.Equal(t, files, descriptors(t))
		})
	}
}

func TestBadPaths(t *testing.T) {
	file := fileWith(t, nil)
	dir := filepath.Dir(file)
	require.NoError(t, unix.Mkfifo(dir+"/fifo", 0o600))
	require.NoError(t, os.Symlink("nowhere", dir+"/dangling"))
	for path, want := range map[string]error{
		dir:                  unix.EISDIR,
		dir + "/fifo":        ErrUnsupported,
		os.DevNull:           ErrUnsupported,
		dir + "/dangling":    fs.ErrNotExist,
		dir + "/absent/pool": fs.ErrNotExist,
		file + "/pool":       unix.ENOTDIR,
		dir + "/nul\x00":     unix.EINVAL,
	} {
		for _, err := range everyOpener(path) {
			assert.ErrorIs(t, err, want, path)
		}
	}
	for _, err := range []error{second(Open(dir+"/new", Options{MustExist: true})), Check(dir + "/new"), Repair(dir+"/new", RepairOptions{})} {
		assert.ErrorIs(t, err, fs.ErrNotExist)
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 3, "nothing was created")
}

func TestNoPermission(t *testing.T) {
	p := newPool(t, Options{})
	hold(t, p, "holder")
	before, dir := contents(t, p.path), filepath.Dir(p.path)
	unprivileged := func(f func() error) error { return faulttest.Unprivileged(t, f) }

	require.NoError(t, os.Chmod(p.path, 0o400))
	err := unprivileged(func() error { return second(Open(p.path, Options{})) })
	require.ErrorIs(t, err, fs.ErrPermission)
	assert.ErrorContains(t, err, "needs read and write access to the pool")
	assert.NoError(t, unprivileged(func() error { return Check(p.path) }))
	var seen Status
	require.NoError(t, unprivileged(func() (err error) { seen, err = Inspect(p.path); return err }))
	assert.Equal(t, status(t, p), withoutProcesses(seen))
	assert.Equal(t, before, contents(t, p.path))

	require.NoError(t, os.Chmod(p.path, 0))
	assert.ErrorIs(t, unprivileged(func() error { return Check(p.path) }), fs.ErrPermission)

	require.NoError(t, os.Chmod(dir, 0o500))
	err = unprivileged(func() error { return second(Open(dir+"/new", Options{})) })
	require.NoError(t, os.Chmod(dir, 0o700))
	require.ErrorIs(t, err, fs.ErrPermission)
	assert.ErrorContains(t, err, "write access to the directory")
}

func TestNoSpaceIsSeenInAdvance(t *testing.T) {
	missing, unfinished := newPath(t), append(format.CreationMark(), 0, 0, 0)
	var room unix.Statfs_t
	require.NoError(t, unix.Statfs(filepath.Dir(missing), &room))
	if room.Blocks == 0 || int64(room.Blocks)*room.Frsize >= MaxDataSize {
		t.Skip("the largest pool might fit")
	}
	existing := fileWith(t, unfinished)
	for _, path := range []string{missing, existing} {
		_, err := Open(path, Options{DataSize: MaxDataSize})
		require.ErrorIs(t, err, unix.ENOSPC)
		assert.ErrorContains(t, err, "the pool needs")
	}
	assert.NoFileExists(t, missing)
	assert.Equal(t, unfinished, contents(t, existing))
}

func TestNoSpaceAtEachStepOfCreation(t *testing.T) {
	for _, call := range []uint32{unix.SYS_PWRITE64, unix.SYS_FSYNC, unix.SYS_FALLOCATE} {
		missing, empty := newPath(t), fileWith(t, nil)
		for _, path := range []string{missing, empty} {
			err := faulttest.Failing(t, call, unix.ENOSPC, func() error { return second(Open(path, Options{})) })
			require.ErrorIs(t, err, unix.ENOSPC)
			assert.ErrorContains(t, err, "the pool needs")
		}
		assert.NoFileExists(t, missing)
		assert.Empty(t, contents(t, empty))
	}
}

func TestUnfinishedCreationStartsAgain(t *testing.T) {
	whole := newPool(t, Options{Slots: 100}).file.Header
	unpublished := append(whole.Encode(), make([]byte, whole.Size-format.HeaderSize)...)
	mark := format.CreationMark()
	copy(unpublished, mark)
	for name, raw := range map[string][]byte{
		"empty":             {},
		"mark lost":         make([]byte, len(mark)),
		"marked":            mark,
		"allocated":         append(bytes.Clone(mark), make([]byte, 1<<16)...),
		"all but the magic": unpublished,
	} {
		t.Run(name, func(t *testing.T) {
			path := fileWith(t, raw)
			for _, err := range []error{second(Open(path, Options{MustExist: true})), Check(path), Repair(path, RepairOptions{})} {
				assert.ErrorIs(t, err, ErrNotPool)
			}
			assert.Equal(t, raw, contents(t, path))

			p := open(t, path, Options{Slots: 2, MustCreate: true})
			assert.Equal(t, Grant{Sequence: 1}, pass(t, attach(t, p, "me").Mutex(0)))
			assert.Len(t, contents(t, path), status(t, p).Size)
			assert.NoError(t, Check(path))
		})
	}
}
