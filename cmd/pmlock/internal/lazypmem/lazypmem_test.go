package lazypmem

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/pmdk"
)

func mapped(t *testing.T, name string) bool {
	maps, err := os.ReadFile("/proc/self/maps")
	require.NoError(t, err)
	return strings.Contains(string(maps), name)
}

// As the test binary starts. A library that has been loaded stays.
var startedWith, _ = os.ReadFile("/proc/self/maps")

func TestOnlyWhatIsNoOrdinaryFileLoadsLibpmem(t *testing.T) {
	const library = "/libpmem.so"
	require.NotContains(t, string(startedWith), library)
	before := mapped(t, library)
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("before"), 0o600))
	var mappings [2][]byte
	for i := range mappings {
		var err error
		mappings[i], err = pmdk.Map(path)
		require.NoError(t, err)
	}
	copy(mappings[0], "after!")
	require.NoError(t, pmdk.Unmap(mappings[0]))
	assert.Equal(t, "after!", string(mappings[1]))
	assert.Equal(t, before, mapped(t, library))

	_, err := pmdk.Map(path + ".missing")
	require.ErrorIs(t, err, fs.ErrNotExist)
	assert.ErrorContains(t, err, ".missing", "libpmem's own message")
	assert.True(t, mapped(t, library))
	pmdk.Persist(mappings[1])
	require.NoError(t, pmdk.Unmap(mappings[1]), "libpmem takes a mapping that it did not make")
	assert.False(t, mapped(t, path))
}
