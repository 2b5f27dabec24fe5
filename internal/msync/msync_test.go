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

type fakeDisk struct {
	firstData, pinned int
	confirm           func(offset, size int) error
}

func (d fakeDisk) NextData(offset int) int        { return max(offset, d.firstData) }
func (d fakeDisk) Confirm(offset, size int) error { return d.confirm(offset, size) }
func (d fakeDisk) MayRetry(offset, size int) bool { return offset+size <= d.pinned }

func TestPagesThatWereNeverWrittenGetNoStore(t *testing.T) {
	mapping := twoPages(t)
	require.NoError(t, unix.Mprotect(mapping[:page], unix.PROT_NONE))
	var confirmed [2]int
	f := New(mapping, fakeDisk{firstData: page + 1, confirm: func(offset, size int) error {
		confirmed = [2]int{offset, size}
		return nil
	}})
	require.NoError(t, fault.Try(func() { require.NoError(t, f.Range(0, 2*page)) }))
	assert.Equal(t, [2]int{page, page}, confirmed)
}

func TestAnOldFailureIsForgivenOnlyForPinnedPages(t *testing.T) {
	f := New(twoPages(t), fakeDisk{pinned: page, confirm: func(int, int) error { return nil }})
	failing := func(times int) *Syncer {
		f.msync = func([]byte) error {
			if times--; times >= 0 {
				return unix.EIO
			}
			return nil
		}
		return f
	}
	assert.NoError(t, failing(1).Range(0, page))
	assert.NoError(t, failing(1).Lines(0, 64, 2))
	assert.EqualValues(t, 2, f.Failures())
	assert.ErrorIs(t, failing(2).Range(0, page), unix.EIO, "the disk is still failing")
	assert.ErrorIs(t, failing(1).Range(0, page+1), unix.EIO, "the page may have been dropped since")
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
	f := New(mapping, fakeDisk{confirm: func(offset, size int) error {
		asked = append(asked, [2]int{offset, size})
		return verdict
	}})
	assert.ErrorIs(t, f.Range(page+1, 1), unix.EIO)
	verdict = nil
	eachPage := func(n int) (int, int) { return n * page, 8 }
	_, err := f.Ranges(2, eachPage)
	require.NoError(t, errors.Join(err, f.Range(0, 2*page)))
	assert.Equal(t, [][2]int{{page, page}, {0, 2 * page}}, asked)
	_, err = f.Ranges(3, eachPage)
	assert.ErrorIs(t, err, unix.EINVAL)
}
