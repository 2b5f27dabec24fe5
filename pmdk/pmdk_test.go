package pmdk

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestMapSharesTheWholeFileAndKeepsItsSize(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("before"), 0o600))
	mapping, err := Map(path)
	require.NoError(t, err)
	assert.Equal(t, "before", string(mapping))
	copy(mapping, "after!")
	Persist(mapping)
	require.NoError(t, Unmap(mapping))

	stored, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, "after!", string(stored))
	maps, err := os.ReadFile("/proc/self/maps")
	require.NoError(t, err)
	assert.NotContains(t, string(maps), path)
}

func TestMapCreatesNothingAndPassesOnLibpmemsMessage(t *testing.T) {
	path := filepath.Join(t.TempDir(), "missing\n")
	_, err := Map(path)
	require.ErrorIs(t, err, fs.ErrNotExist)
	assert.ErrorContains(t, err, `missing\n`)
	assert.NoFileExists(t, path)
}

func TestProbeIgnoresTheEnvironment(t *testing.T) {
	fd, err := unix.MemfdCreate("probe", unix.MFD_CLOEXEC)
	require.NoError(t, err)
	for value, forced := range map[string]bool{"1": true, "0": false, "": false} {
		t.Setenv("PMEM_IS_PMEM_FORCE", value)
		assert.Equal(t, forced, Forced())
		medium, err := Probe(fd)
		require.NoError(t, err)
		assert.Equal(t, Memory, medium)
	}
	require.NoError(t, unix.Close(fd))
	_, err = Probe(-1)
	assert.ErrorIs(t, err, unix.EBADF)
}

func TestFilesystemTypes(t *testing.T) {
	for want, magics := range map[Medium]map[string]uint32{
		File:   {"ext4": 0xef53, "xfs": 0x58465342, "btrfs": 0x9123683e, "overlay": 0x794c7630},
		Memory: {"tmpfs": 0x01021994, "ramfs": 0x858458f6},
		Network: {
			"nfs": 0x6969, "cifs": 0xff534d42, "smb2": 0xfe534d42, "ceph": 0x00c36400, "9p": 0x01021997,
			"fuse": 0x65735546, "ocfs2": 0x7461636f, "gfs2": 0x01161970, "lustre": 0x0bd00bd0,
			"vboxsf": 0x786f4256, "orangefs": 0x20030528, "beegfs": 0x19830326, "vmhgfs": 0xbacbacbc, "prl_fs": 0x7c7c6673,
		},
	} {
		for name, magic := range magics {
			assert.Equal(t, want, byFilesystem(magic), name)
		}
		assert.False(t, want.IsPmem())
	}
	assert.True(t, FSDAX.IsPmem() && DeviceDAX.IsPmem())
}

func TestOtherDevicesAreNotDAX(t *testing.T) {
	var st unix.Stat_t
	require.NoError(t, unix.Stat(os.DevNull, &st))
	_, ok := DeviceSize(st.Rdev)
	assert.False(t, ok)

	fd, err := unix.Open(os.DevNull, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	require.NoError(t, err)
	medium, err := Probe(fd)
	require.ErrorIs(t, err, errors.ErrUnsupported)
	assert.False(t, medium.IsPmem())
	require.NoError(t, unix.Close(fd))
}

func TestMapDoesNotCutAPathAtANUL(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("other"), 0o600))
	_, err := Map(path + "\x00.pool")
	assert.ErrorIs(t, err, unix.EINVAL)
}

func TestTheEnvironmentCanOnlyAskForMoreFlushing(t *testing.T) {
	defer func(original func() bool) { platformFlushes = original }(platformFlushes)
	for _, eADR := range []bool{false, true} {
		platformFlushes = func() bool { return eADR }
		for value, want := range map[string]bool{"": eADR, "1": eADR, "0": false} {
			t.Setenv("PMEM_NO_FLUSH", value)
			assert.Equal(t, want, HasAutoFlush(), "eADR %v, PMEM_NO_FLUSH=%s", eADR, value)
		}
	}
}
