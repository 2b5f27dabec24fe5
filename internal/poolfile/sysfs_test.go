package poolfile

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// mockSys stands in for /sys until the test ends. Its paths start in /sys/devices.
type mockSys struct{ t *testing.T }

func newMockSys(t *testing.T) mockSys {
	sys = t.TempDir()
	t.Cleanup(func() { sys = "/sys" })
	return mockSys{t}
}

func (s mockSys) dir(path string) string {
	path = filepath.Join(sys, "devices", path)
	require.NoError(s.t, os.MkdirAll(path, 0o700))
	return path
}

func (s mockSys) set(path, value string) {
	require.NoError(s.t, os.WriteFile(filepath.Join(s.dir(filepath.Dir(path)), filepath.Base(path)), []byte(value+"\n"), 0o600))
}

func (s mockSys) link(path, target string) {
	require.NoError(s.t, os.Symlink(s.dir(target), filepath.Join(s.dir(filepath.Dir(path)), filepath.Base(path))))
}

const (
	mockBus  = "ACPI0012:00/ndbus0"
	mockDisk = mockBus + "/region0/pfn0.0/block/pmem0"
)

// onNVDIMMs returns a path for a pool, on a partition of two interleaved NVDIMMs.
func onNVDIMMs(t *testing.T) (mockSys, string) {
	dir := t.TempDir()
	var st unix.Stat_t
	require.NoError(t, unix.Stat(dir, &st))
	if unix.Major(st.Dev) == 0 {
		t.Skip("the temporary directory is on no block device; tests/mounts has the same cases")
	}
	s := newMockSys(t)
	s.dir("../bus/nd")
	s.link(fmt.Sprintf("../dev/block/%d:%d", unix.Major(st.Dev), unix.Minor(st.Dev)), mockDisk+"/pmem0p1")
	s.set(mockDisk+"/pmem0p1/partition", "1")
	s.set(mockDisk+"/pmem0p1/start", "2048")
	s.set(mockBus+"/region0/devtype", "nd_pmem")
	for n := range 2 {
		s.set(fmt.Sprint(mockBus, "/region0/mapping", n), fmt.Sprintf("nmem%d,0,134217728,%d", n, n))
		s.set(fmt.Sprintf("%s/nmem%d/nfit/id", mockBus, n), fmt.Sprint("8089-a2-1837-0000000", n))
		s.set(fmt.Sprintf("%s/nmem%d/nfit/dirty_shutdown", mockBus, n), "4")
	}
	return s, filepath.Join(dir, "pool")
}
