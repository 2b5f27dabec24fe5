package poolfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

// A kernel that does not know O_TMPFILE sees only its O_DIRECTORY.
func TestDraftLeavesAPoolOrNothingWithAndWithoutNamelessFiles(t *testing.T) {
	t.Cleanup(func() { namelessFlag = unix.O_TMPFILE })
	h := format.Header{Version: format.Version, Size: 8192, Slots: 1, Mutexes: 1, Persistence: format.None}
	for _, namelessFlag = range []int{unix.O_TMPFILE, unix.O_DIRECTORY} {
		path := filepath.Join(t.TempDir(), "pool")
		for published := range 2 {
			d, err := NewDraft(t.Context(), path, Request{New: func(pmdk.Medium) format.Header { return h }})
			require.NoError(t, err)
			d.Bytes[5000] = 7
			assert.NoFileExists(t, path)
			if published == 1 {
				require.NoError(t, d.Publish())
			}
			require.NoError(t, d.Close())
			entries, err := os.ReadDir(filepath.Dir(path))
			require.NoError(t, err)
			assert.Len(t, entries, published)
		}
		f, err := OpenReadOnly(path)
		require.NoError(t, err)
		assert.Equal(t, h, f.Header)
		assert.EqualValues(t, 7, f.Bytes[5000])
		require.NoError(t, f.Close())
	}
}
