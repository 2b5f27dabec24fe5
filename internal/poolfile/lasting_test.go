package poolfile

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// tests/mounts and tests/nvdimm try those of these that can be had.
func TestWhichDevicesAreKnownToLast(t *testing.T) {
	sys := sysfs(t.TempDir())
	dir := func(path string) string {
		path = filepath.Join(string(sys), "devices", path)
		require.NoError(t, os.MkdirAll(path, 0o700))
		return path
	}
	set := func(path, name, value string) {
		require.NoError(t, os.WriteFile(filepath.Join(dir(path), name), []byte(value+"\n"), 0o600))
	}
	set("ACPI0012:00/ndbus0/region0", "devtype", "nd_pmem")
	set("ACPI0012:00/ndbus0/region1", "devtype", "nd_volatile")
	set("platform/e820_pmem/ndbus1/region2", "devtype", "nd_pmem")
	for device, want := range map[string]bool{
		"ACPI0012:00/ndbus0/region0/dax0.0/dax0.0":                         true,
		"ACPI0012:00/ndbus0/region1/dax1.0/dax1.0":                         false,
		"platform/e820_pmem/ndbus1/region2/dax2.0/dax2.0":                  false,
		"platform/hmem.0/dax3.0":                                           false,
		"platform/ACPI0017:00/root0/decoder0.0/region4/dax_region4/dax4.0": false,
	} {
		assert.Equal(t, want, isNVDIMM(dir(device)), device)
	}

	set("virtual/block/ram0/ram0p1", "partition", "1")
	set("virtual/block/loop0/loop", "backing_file", "/no/such/file (deleted)")
	require.NoError(t, os.Symlink(dir("pci/block/sda"), dir("virtual/block/dm-0/slaves")+"/sda"))
	require.NoError(t, os.Symlink(dir("virtual/block/zram0"), dir("virtual/block/dm-1/slaves")+"/zram0"))
	for device, want := range map[string]bool{
		"pci/block/sda":                                 true,
		"virtual/block/dm-0":                            true,
		"virtual/block/dm-1":                            false,
		"virtual/block/ram0/ram0p1":                     false,
		"virtual/block/loop0":                           false,
		"ACPI0012:00/ndbus0/region0/pfn0.0/block/pmem0": true,
		"platform/e820_pmem/ndbus1/region2/namespace2.0/block/pmem2": false,
	} {
		assert.Equal(t, want, sys.blockLasts(dir(device)), device)
	}
}
