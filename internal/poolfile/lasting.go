package poolfile

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

// SurvivesPowerLoss reports whether names and holder records are known to.
func (f *File) SurvivesPowerLoss() bool {
	if f.Header.Persistence == format.None || f.Medium == pmdk.Memory || f.Medium == pmdk.File && f.Header.Emulated {
		return false
	}
	return !slices.ContainsFunc(f.devices(), func(device string) bool { return !lasts(device, f.Medium) })
}

// lasts takes a disk at its word. Persistent memory must lie in a region that the firmware
// calls persistent: a volatile one has another type, and e820_pmem is what memmap= makes.
func lasts(device string, medium pmdk.Medium) bool {
	r, ok := regionOf(device)
	if !ok {
		return device != perhapsRAM && !medium.IsPmem()
	}
	return r.attribute("devtype") == "nd_pmem" && !strings.Contains(device, "/e820_pmem/") && r.flaw(medium) == "" &&
		!r.flagged("save_fail", "restore_fail", "flush_fail") // it did not, the last time
}

// flaw says why a region that passes for persistent cannot be, or is "".
func (r region) flaw(medium pmdk.Medium) string {
	switch {
	case r.flagged("not_armed"):
		return "its NVDIMM is not armed, so it saves nothing when power fails; have the NVDIMM and its battery checked"
	case medium.IsPmem() && attribute(r.bus()+"/provider") == "virtio-pmem":
		return "it is on virtio-pmem, whose host writes nothing out for a cache-line flush; use a file on that device"
	}
	return ""
}

func (r region) flagged(flags ...string) bool {
	for _, dimm := range r.dimms() {
		for flag := range strings.FieldsSeq(attribute(dimm + "/flags")) {
			if slices.Contains(flags, flag) {
				return true
			}
		}
	}
	return false
}

// refuseFlawedMedium is for a creator that has left the persistence to us.
func (f *File) refuseFlawedMedium() error {
	for _, r := range f.regions() {
		if flaw := r.flaw(f.Medium); flaw != "" {
			return fmt.Errorf("%w: a pool here would not survive power loss: %s, or create the pool with an explicit persistence",
				fault.ErrUnsupported, flaw)
		}
	}
	return nil
}
