package msync

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/fault/faulttest"
)

var page = os.Getpagesize()

func twoPages(t *testing.T) []byte {
	mapping, err := unix.Mmap(-1, 0, 2*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANONYMOUS)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, unix.Munmap(mapping)) })
	return mapping
}

// tests/mounts has a disk that really fails. Here a fault shows which pages get a store.
func TestPagesAreDirtiedAtFirstAndAfterAFailure(t *testing.T) {
	mapping, err := unix.Mmap(-1, 0, 4*page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANONYMOUS)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, unix.Munmap(mapping)) })
	f := New(mapping, nil)
	dirties := func(n int) bool {
		require.NoError(t, unix.Mprotect(mapping, unix.PROT_READ))
		defer func() { require.NoError(t, unix.Mprotect(mapping, unix.PROT_READ|unix.PROT_WRITE)) }()
		return fault.Try(func() { require.NoError(t, f.Range(n*page+8, 8)) }) != nil
	}
	assert.True(t, dirties(0))

	require.NoError(t, f.Lines(0, 2*page, 2))
	assert.Equal(t, []bool{false, true, false}, []bool{dirties(0), dirties(1), dirties(2)})

	require.ErrorIs(t, faulttest.Failing(t, unix.SYS_MSYNC, unix.EIO, func() error { return f.Range(0, 1) }), unix.EIO)
	assert.True(t, dirties(2), "the failure may have been any page's")
	require.NoError(t, f.Range(page-1, page+2))
	assert.Equal(t, []bool{false, false, false}, []bool{dirties(0), dirties(1), dirties(2)})
}

func TestAFailureReachesEveryCallThatOverlapsIt(t *testing.T) {
	f := New(twoPages(t), nil)
	first, second, result := make(chan struct{}), make(chan struct{}), make(chan error)
	f.msync = func(pages []byte) error {
		if len(pages) == 1 { // it takes the kernel's one report, and is slow to return
			close(first)
			<-second
			return unix.EIO
		}
		close(second)
		return nil
	}
	go func() { result <- f.Range(0, 1) }()
	<-first
	assert.ErrorIs(t, f.Range(page, 2), unix.EIO)
	assert.ErrorIs(t, <-result, unix.EIO)

	f.msync = msync
	assert.Zero(t, testing.AllocsPerRun(10, func() { require.NoError(t, f.Range(page, 2)) }))
}

func TestOnlyPagesInDoubtAreConfirmed(t *testing.T) {
	mapping := twoPages(t)
	clear(mapping)
	var asked [][2]int
	verdict := error(unix.EIO)
	f := New(mapping, func(offset, size int) error {
		asked = append(asked, [2]int{offset, size})
		return verdict
	})
	assert.ErrorIs(t, f.Range(page+1, 1), unix.EIO)
	verdict = nil
	eachPage := func(n int) (int, int) { return n * page, 8 }
	_, err := f.Ranges(2, eachPage)
	require.NoError(t, errors.Join(err, f.Range(0, 2*page)))
	assert.Equal(t, [][2]int{{page, page}, {0, 2 * page}}, asked)
	_, err = f.Ranges(3, eachPage)
	assert.ErrorIs(t, err, unix.EINVAL)
}
