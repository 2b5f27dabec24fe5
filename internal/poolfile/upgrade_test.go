package poolfile_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

func TestAnUpgradeShrinksOnlyADefaultJournalToFitADevice(t *testing.T) {
	poolfile.Pretend(t, pmdk.DeviceDAX)
	const device, lockState = 2 << 20, 53248
	for spare, want := range map[int]int{0: 0, 256 << 10: 128 << 10} {
		path := filepath.Join(t.TempDir(), "dax")
		require.NoError(t, os.WriteFile(path, make([]byte, device), 0o600))
		pool, err := locks.Open(path, locks.Options{FormatVersion: 1, DataSize: device - lockState - spare})
		require.NoError(t, err)
		require.NoError(t, pool.Close())

		assert.ErrorIs(t, locks.Upgrade(path, locks.UpgradeOptions{JournalSize: 1 << 20}), unix.ENOSPC)
		require.NoError(t, locks.Upgrade(path, locks.UpgradeOptions{}))
		status, err := locks.Inspect(path)
		require.NoError(t, err)
		assert.Equal(t, []int{2, want}, []int{status.FormatVersion, status.JournalSize})
	}
}
