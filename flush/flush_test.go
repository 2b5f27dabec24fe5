package flush

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestReleasedValuesStay(t *testing.T) {
	assert.Equal(t, []Method{0, 1, 2, 3}, []Method{Nothing, CacheLines, FenceOnly, Msync})
	assert.Equal(t, 64, LineSize)
}

func TestCallsReachTheMapping(t *testing.T) {
	page := os.Getpagesize()
	mapping, err := unix.Mmap(-1, 0, page, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED|unix.MAP_ANONYMOUS)
	require.NoError(t, err)
	defer func() { require.NoError(t, unix.Munmap(mapping)) }()
	for method, outside := range map[Method]error{Nothing: nil, CacheLines: unix.EINVAL, FenceOnly: unix.EINVAL, Msync: unix.EINVAL} {
		f := New(mapping, method)
		assert.NoError(t, f.Flush(page, 0))
		assert.NoError(t, f.FlushEach(0, page, 1))
		assert.ErrorIs(t, f.Flush(1, page), outside)
		assert.ErrorIs(t, f.FlushEach(0, page, 2), outside)
		f.Fence()
	}
	assert.NoError(t, new(Flusher).Flush(0, 8))
}
