package flush

import (
	"math"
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

func TestRangesNeedNoAlignment(t *testing.T) {
	for _, method := range []Method{Nothing, CacheLines, FenceOnly, Msync} {
		f := New(twoPages(t), method)
		assert.NoError(t, f.Flush(page-3, 7))
		assert.NoError(t, f.Flush(2*page-1, 1))
		assert.NoError(t, f.Flush(2*page, 0))
		assert.NoError(t, f.FlushEach(8, page, 2))
		assert.NoError(t, f.FlushEach(0, LineSize, 0))
		f.Fence()
	}
	assert.NoError(t, new(Flusher).Flush(0, 8))
}

func TestWhatCannotBeMadeDurableIsAnError(t *testing.T) {
	for _, method := range []Method{CacheLines, FenceOnly, Msync} {
		f := New(twoPages(t)[:page], method)
		for _, bad := range [][2]int{{-1, 1}, {0, -1}, {page, 1}, {1, page}, {1, math.MaxInt}, {math.MaxInt, 1}} {
			assert.ErrorIs(t, f.Flush(bad[0], bad[1]), unix.EINVAL, "method %d, range %v", method, bad)
		}
		assert.ErrorIs(t, f.FlushEach(0, page, 2), unix.EINVAL)
	}
	f := New(twoPages(t), Msync+1)
	assert.ErrorIs(t, f.Flush(0, 1), unix.EINVAL)
}

// A write-back of a line that may not be read faults, which shows how far one goes.
func TestWriteBackCoversItsRangeAndNoMore(t *testing.T) {
	mapping := twoPages(t)
	require.NoError(t, unix.Mprotect(mapping[page:], unix.PROT_NONE))
	f := New(mapping, CacheLines)
	reaches := func(flush func() error) bool { return fault.Try(func() { require.NoError(t, flush()) }) != nil }
	assert.False(t, reaches(func() error { return f.Flush(1, page-1) }))
	assert.True(t, reaches(func() error { return f.Flush(page-1, 2) }))
	assert.False(t, reaches(func() error { return f.FlushEach(0, page/2, 2) }))
	assert.True(t, reaches(func() error { return f.FlushEach(0, page/2, 3) }))
}

func TestOnlyMsyncAsksTheKernelAndReportsItsFailure(t *testing.T) {
	for method, want := range map[Method]error{Nothing: nil, CacheLines: nil, FenceOnly: nil, Msync: unix.EIO} {
		f := New(twoPages(t), method)
		assert.ErrorIs(t, faulttest.Failing(t, unix.SYS_MSYNC, unix.EIO, func() error { return f.Flush(1, 1) }), want)
		assert.ErrorIs(t, faulttest.Failing(t, unix.SYS_MSYNC, unix.EIO, func() error { return f.FlushEach(0, LineSize, 2) }), want)
	}
}

func TestReleasedValuesStay(t *testing.T) {
	assert.Equal(t, []Method{0, 1, 2, 3}, []Method{Nothing, CacheLines, FenceOnly, Msync})
	assert.Equal(t, 64, LineSize)
}
