package poolfile

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/pmdk"
)

// tests/mounts and tests/nvdimm try those of these that can be had.
func TestWhichDevicesAreKnownToLast(t *testing.T) {
	s := newMockSys(t)
	s.set("ACPI0012:00/ndbus0/region0/devtype", "nd_pmem")
	s.set("ACPI0012:00/ndbus0/region1/devtype", "nd_volatile")
	s.set("platform/e820_pmem/ndbus1/region2/devtype", "nd_pmem")
	s.set("virtio0/ndbus2/region5/devtype", "nd_pmem")
	s.set("virtio0/ndbus2/provider", "virtio-pmem")
	for region, flags := range map[string]string{"6": "smart_event not_armed ", "7": "flush_fail ", "8": "smart_notify "} {
		s.set("ACPI0012:00/ndbus0/region"+region+"/devtype", "nd_pmem")
		s.set("ACPI0012:00/ndbus0/region"+region+"/mapping0", "nmem0,0,4096,0")
		s.set("ACPI0012:00/ndbus0/region"+region+"/mapping1", "nmem"+region+",0,4096,1")
		s.set("ACPI0012:00/ndbus0/nmem"+region+"/nfit/flags", flags)
	}
	for device, want := range map[string]bool{
		"ACPI0012:00/ndbus0/region0/dax0.0/dax0.0":                         true,
		"ACPI0012:00/ndbus0/region1/dax1.0/dax1.0":                         false,
		"platform/e820_pmem/ndbus1/region2/dax2.0/dax2.0":                  false,
		"platform/hmem.0/dax3.0":                                           false,
		"platform/ACPI0017:00/root0/decoder0.0/region4/dax_region4/dax4.0": false,
		"virtio0/ndbus2/region5/dax5.0/dax5.0":                             false,
		"ACPI0012:00/ndbus0/region6/dax6.0/dax6.0":                         false,
		"ACPI0012:00/ndbus0/region7/dax7.0/dax7.0":                         false,
		"ACPI0012:00/ndbus0/region8/dax8.0/dax8.0":                         true,
	} {
		assert.Equal(t, want, lasts(s.dir(device), pmdk.DeviceDAX), device)
	}

	s.set("virtual/block/ram0/ram0p1/partition", "1")
	s.set("virtual/block/loop0/loop/backing_file", "/no/such/file (deleted)")
	s.link("virtual/block/dm-0/slaves/sda", "pci/block/sda")
	s.link("virtual/block/dm-1/slaves/zram0", "virtual/block/zram0")
	s.link("virtual/block/dm-2/slaves/pmem0", mockDisk)
	s.link("virtual/block/dm-2/slaves/pmem6", "ACPI0012:00/ndbus0/region6/namespace6.0/block/pmem6")
	for device, want := range map[string]bool{
		"pci/block/sda":             true,
		"virtual/block/dm-0":        true,
		"virtual/block/dm-1":        false,
		"virtual/block/dm-2":        false,
		"virtual/block/ram0/ram0p1": false,
		"virtual/block/loop0":       false,
		mockDisk:                    true,
		"virtio0/ndbus2/region5/namespace5.0/block/pmem5":            true,
		"platform/e820_pmem/ndbus1/region2/namespace2.0/block/pmem2": false,
	} {
		fails := func(device string) bool { return !lasts(device, pmdk.File) }
		assert.Equal(t, want, !slices.ContainsFunc(devicesOfBlock(s.dir(device)), fails), device)
	}
}

func TestDAXThatSysDoesNotShowIsPromisedNothing(t *testing.T) {
	_, path := onNVDIMMs(t)
	f, err := Open(t.Context(), path, request())
	require.NoError(t, err)
	f.Medium = pmdk.FSDAX
	assert.True(t, f.SurvivesPowerLoss())
	newMockSys(t)
	assert.False(t, f.SurvivesPowerLoss(), "it may be RAM, or not armed")
	f.Medium = pmdk.File
	assert.True(t, f.SurvivesPowerLoss())
	require.NoError(t, f.Close())
}

func TestAutoCreatesNothingOnAnNVDIMMThatIsNotArmed(t *testing.T) {
	s, path := onNVDIMMs(t)
	s.set(mockBus+"/nmem1/nfit/flags", "not_armed ")
	auto := request()
	auto.Auto = true
	_, err := Open(t.Context(), path, auto)
	require.ErrorIs(t, err, fault.ErrUnsupported)
	assert.ErrorContains(t, err, "not armed")
	assert.NoFileExists(t, path)

	for _, req := range []Request{request(), auto} {
		f, err := Open(t.Context(), path, req)
		require.NoError(t, err)
		assert.False(t, f.SurvivesPowerLoss())
		require.NoError(t, f.Close())
	}
}
