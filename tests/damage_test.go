package tests

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// everyUse is each command that takes an existing pool.
func everyUse(path string) [][]string {
	return [][]string{{"status", path}, {"check", path}, {"release", path}, {"repair", path}, script(path, "echo entered")}
}

func TestBadPoolsAreRefusedAndLeftAlone(t *testing.T) {
	good := read(t, newPool(t, locks.Options{}))
	const versionAt, checksumAt = 8, 248 // docs/format.md
	flipped := slices.Clone(good)
	flipped[versionAt]++
	newer := slices.Clone(flipped)
	binary.LittleEndian.PutUint32(newer[checksumAt:], crc32.Checksum(newer[:checksumAt], crc32.MakeTable(crc32.Castagnoli)))

	for _, test := range []struct {
		content []byte
		code    int
		cause   string
	}{
		{[]byte("somebody's notes\n"), exitNotPool, "holds something else"},
		{good[:len(good)-1], exitRuined, "truncated"},
		{flipped, exitRuined, "checksum"},
		{newer, exitUnsupported, "upgrade pmlock"},
	} {
		path := newPath(t)
		write(t, path, test.content)
		for _, args := range append(everyUse(path), []string{"create", path}) {
			fails(t, test.code, test.cause, args...)
		}
		assert.Equal(t, test.content, read(t, path))
	}
}

func TestWhatIsNotAFileIsRefused(t *testing.T) {
	dir := t.TempDir()
	fifo, missing := filepath.Join(dir, "fifo"), filepath.Join(dir, "missing")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	for i := range everyUse("") {
		fails(t, exitNotPool, "is a directory", everyUse(dir)[i]...)
		fails(t, exitUnsupported, "neither a regular file nor", everyUse(fifo)[i]...)
		if args := everyUse(missing)[i]; args[0] != "run" {
			fails(t, exitMissing, "create the pool first", args...)
		}
	}
	assert.NoFileExists(t, missing)
}

func TestRepairKeepsDataAndHolders(t *testing.T) {
	const page = 4096
	path := newPool(t, locks.Options{Mutexes: 2, DataSize: page})
	dieHolding(t, path, "--as", "keeper")
	pool, err := locks.Open(path, locks.Options{})
	require.NoError(t, err)
	copy(pool.Data(), "the user's data")
	require.NoError(t, pool.Close())
	content := read(t, path)
	at := bytes.Index(content, []byte("the user's data"))
	data := content[at : at+page]
	// The two pages before the data lie inside the last mutex.
	copy(content[at-2*page:], bytes.Repeat([]byte{0xff}, 2*page))
	write(t, path, content)

	fails(t, exitDamaged, "run pmlock repair", "check", path)
	fails(t, exitDamaged, "run pmlock repair", script(path, "echo entered", "--mutex", "1")...)
	assert.Equal(t, content, read(t, path))

	assert.Contains(t, succeeds(t, "repair", path), "rebuilt")
	succeeds(t, "repair", path, "--adopt-device") // which means nothing to a file
	passesCheck(t, path)
	assert.Equal(t, data, read(t, path)[at:at+page])
	fails(t, exitBusy, `"keeper", which is dead`, script(path, "", "--timeout", "0")...)
	assert.Equal(t, "1 1 keeper", grant(t, path, "--as", "keeper"))
	assert.Regexp(t, `^\d{16} unset unset$`, grant(t, path, "--mutex", "1"))
}

func TestRelease(t *testing.T) {
	path := newPool(t, locks.Options{Mutexes: 2})
	dieHolding(t, path, "--as", "gone")
	fails(t, exitNotHeld, "nothing to release", "release", path, "--mutex", "1")
	fails(t, exitUsage, "there is no mutex 2", "release", path, "--mutex", "2")
	waiter := queue(t, path, "waiter")
	assert.Contains(t, succeeds(t, "release", path), "mutex 0 released")
	assert.Equal(t, result{stdout: "2 1 gone\n"}, waiter.finish())
	assert.Equal(t, "3 unset unset", grant(t, path, "--as", "gone"))
	passesCheck(t, path)
}
