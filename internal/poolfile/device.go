package poolfile

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/pmdk"
)

// Locks belong to an inode. Two nodes for one Device DAX share the memory and
// not the locks, so their users would take each other for dead. NodeWord names
// the one node that may be used: the boot in its high half, the node in its low.
const bootHalf = 0xffffffff << 32

var bootID = sync.OnceValues(func() ([]byte, error) { return os.ReadFile("/proc/sys/kernel/random/boot_id") })

func digest(b []byte) uint64 {
	sum := sha256.Sum256(b)
	return binary.LittleEndian.Uint64(sum[:]) | 1<<63 | 1
}

func (f *File) session() (format.Session, error) {
	boot, err := bootID()
	if err != nil {
		return format.Session{}, fmt.Errorf("%w: pmlock needs /proc to be mounted (%s)", fault.ErrUnsupported, err.Error())
	}
	// Device numbers change between boots, and so does the inode of a device node.
	inode := f.stat.Ino
	if f.Medium == pmdk.DeviceDAX {
		inode = 0
	}
	return format.Session{File: digest(fmt.Append(nil, inode)), Boot: digest(boot)}, nil
}

func (f *File) node() uint64 {
	return f.Session.Boot&bootHalf | digest(fmt.Append(nil, f.stat.Dev, f.stat.Ino))&^bootHalf
}

var errOtherNode = fmt.Errorf("%w: through another node for the same device, whose locks cannot be seen from this one; "+
	"bind-mount that node here, or, if its users are all gone, run pmlock repair --adopt-device", fault.ErrInUse)

func (f *File) foreign(claim uint64) bool {
	return claim != f.node() && claim&bootHalf == f.node()&bootHalf
}

func (f *File) checkDevice(m *mem.Mem) error {
	if f.Medium == pmdk.DeviceDAX && f.foreign(m.Load(format.NodeWord)) {
		return errOtherNode
	}
	return nil
}

func (f *File) claimDevice(force bool) error {
	if f.Medium != pmdk.DeviceDAX {
		return nil
	}
	for m := f.Mem(); ; {
		claim := m.Load(format.NodeWord)
		if f.foreign(claim) && !force {
			return errOtherNode
		}
		if m.CAS(format.NodeWord, claim, f.node()) {
			return nil
		}
	}
}

// releaseDevice withdraws the claim if f is the last user. Users leave one at a
// time, through the Gate: two that left at once could each leave it to the other.
func (f *File) releaseDevice() (err error) {
	if !f.joined || f.Medium != pmdk.DeviceDAX {
		return nil
	}
	defer fault.Catch(fault.Trap(), &err)
	if err := Acquire(context.Background(), f.FD, Gate); err != nil {
		return err
	}
	if err := f.FD.Unlock(users); err != nil {
		return err
	}
	shared, err := f.InUse()
	if !shared && err == nil {
		f.Mem().CAS(format.NodeWord, f.node(), 0)
	}
	return err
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
