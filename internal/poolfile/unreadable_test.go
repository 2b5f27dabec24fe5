package poolfile

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// tests/mounts and tests/nvdimm have blocks that really cannot be read.
func TestTheKernelsBadSectorsArePlacedInThePool(t *testing.T) {
	s, path := onNVDIMMs(t)
	f, err := Open(t.Context(), path, request())
	require.NoError(t, err)
	defer func() { require.NoError(t, f.Close()) }()
	const offset = poolSize - sector
	extents := slices.Collect(f.extents(offset, 1))
	if len(extents) == 0 {
		t.Skip("this filesystem does not tell where a file lies")
	}
	onDisk := 2048 + (extents[0].physical+offset-extents[0].logical)/sector
	s.set(mockDisk+"/badblocks", fmt.Sprintf("0 2048\n%d 1", onDisk))

	bad, err := f.Unreadable()
	require.NoError(t, err)
	assert.Equal(t, []Span{{poolSize - pageSize, poolSize}}, bad)
}

func TestSpansBecomeWholePages(t *testing.T) {
	f, page := new(File), pageSize
	f.Header.Size = 8 * page
	assert.Equal(t, []Span{{0, 3 * page}, {7 * page, 8 * page}},
		f.wholePages([]Span{{7*page + 1, 20 * page}, {page, 2*page + 1}, {-512, 1}, {page + 1, page + 2}, {-1024, -512}, {9 * page, 10 * page}}))
}
