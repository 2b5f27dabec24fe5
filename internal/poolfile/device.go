package poolfile

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/pmdk"
)

// Locks belong to an inode. Two nodes for one Device DAX share the memory and
// not the locks, so their users would take each other for dead. NodeWord names
// the one node that may be used: the boot in its high half, the node in its low.
// The high half is zero if the claimant could not tell which boot it was in.
const bootHalf = 0xffffffff << 32

func (f *File) node() uint64 {
	return f.Session.Boot&bootHalf | format.Digest(fmt.Append(nil, f.stat.Dev, f.stat.Ino))&^bootHalf
}

var errOtherNode = fmt.Errorf("%w: through another node for the same device, whose locks cannot be seen from this one; "+
	"bind-mount that node here, or, if its users are all gone, run pmlock repair --adopt-device", fault.ErrInUse)

func (f *File) own(claim uint64) bool { return claim&^bootHalf == f.node()&^bootHalf }

// foreign reports whether a claim is another node's, and may be from this boot.
func (f *File) foreign(claim uint64) bool {
	theirs, ours := claim&bootHalf, f.Session.Boot&bootHalf
	earlier := theirs != ours && theirs != format.UnknownBoot && ours != format.UnknownBoot
	return claim != 0 && !f.own(claim) && !earlier
}

func (f *File) checkDevice(m *mem.Mem) error {
	if f.Medium == pmdk.DeviceDAX && f.foreign(m.Load(format.NodeWord)) {
		return errOtherNode
	}
	return nil
}

func (f *File) claimDevice(force, shared bool) error {
	if f.Medium != pmdk.DeviceDAX {
		return nil
	}
	for m := f.Mem(); ; {
		claim := m.Load(format.NodeWord)
		if f.foreign(claim) && !force {
			return errOtherNode
		}
		if shared && f.own(claim) && f.Session.Boot == format.UnknownBoot {
			return nil // the node's other users may know better
		}
		if m.CAS(format.NodeWord, claim, f.node()) {
			return nil
		}
	}
}

// releaseDevice is for the last user. The caller holds the Gate.
func (f *File) releaseDevice() {
	if claim := f.Mem().Load(format.NodeWord); f.Medium == pmdk.DeviceDAX && f.own(claim) {
		f.Mem().CAS(format.NodeWord, claim, 0)
	}
}

// checkBlankDevice refuses a device that is too small or holds anything. Beyond
// the pool it looks at enough to find a filesystem or another library's pool.
func (f *File) checkBlankDevice() error {
	if len(f.Bytes) < f.Header.Size {
		return f.noSpace(unix.ENOSPC)
	}
	const signatures = 2 << 20
	from, to := 0, min(max(f.Header.Size, signatures), len(f.Bytes))
	if format.Unfinished(f.Bytes) {
		from = format.End.Bytes()
	}
	if !allZero(f.Bytes[from:to]) {
		return fmt.Errorf("%w: the device holds something else and was left alone; if that is not needed, "+
			"zero the device first", fault.ErrNotPool)
	}
	return nil
}
