package poolfile_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

func TestAnUpgradeShrinksOnlyADefaultJournalToFitADevice(t *testing.T) {
	poolfile.Pretend(t, pmdk.DeviceDAX)
	const device, lockState = 2 << 20, 53248
	for spare, want := range map[int]int{0: 0, 256 << 10: 128 << 10} {
		path := filepath.Join(t.TempDir(), "dax")
		old := format.Header{Version: 1, Size: device - spare, Slots: 64, Mutexes: 1, DataSize: device - lockState - spare, Persistence: format.None}
		require.NoError(t, os.WriteFile(path, append(old.Encode(), make([]byte, device-format.HeaderSize)...), 0o600))

		assert.ErrorIs(t, locks.Upgrade(path, locks.UpgradeOptions{JournalSize: 1 << 20}), unix.ENOSPC)
		require.NoError(t, locks.Upgrade(path, locks.UpgradeOptions{}))
		status, err := locks.Inspect(path)
		require.NoError(t, err)
		assert.Equal(t, []int{format.Version, want}, []int{status.FormatVersion, status.JournalSize})
	}
}

func TestAResizeBeyondADeviceDoesNotAdviseZeroingIt(t *testing.T) {
	poolfile.Pretend(t, pmdk.DeviceDAX)
	const device = 4 << 20
	path := filepath.Join(t.TempDir(), "dax")
	require.NoError(t, os.WriteFile(path, append(make([]byte, device-1), 1), 0o600))
	pool, err := locks.Open(path, locks.Options{})
	require.NoError(t, err)
	require.NoError(t, pool.Close())

	assert.ErrorIs(t, locks.Resize(path, locks.ResizeOptions{DataSize: device}), unix.ENOSPC)
}
