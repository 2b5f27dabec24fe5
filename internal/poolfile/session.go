package poolfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/streams"
	"github.com/pmlock/pmlock/pmdk"
)

const bootIDPath = "/proc/sys/kernel/random/boot_id"

// thisBoot is set by the first open, and by tests.
var thisBoot atomic.Pointer[uint64]

func (f *File) session() (format.Session, error) {
	if thisBoot.Load() == nil {
		boot, err := readBoot(bootIDPath)
		if err != nil {
			return format.Session{}, err
		}
		thisBoot.Store(&boot)
	}
	// Device numbers change between boots, and so does the inode of a device node.
	inode := f.stat.Ino
	if f.Medium == pmdk.DeviceDAX {
		inode = 0
	}
	return format.Session{File: format.Digest(fmt.Append(nil, inode)), Boot: *thisBoot.Load()}, nil
}

// readBoot returns the digest of the kernel's own boot id, if that can be seen.
// /proc may be mounted with subset=pid, and systemd-nspawn and LXC cover the file
// with one of their own, which differs between containers.
func readBoot(path string) (uint64, error) {
	if err := unix.Access("/proc/thread-self/fd", unix.F_OK); errors.Is(err, unix.ENOENT) {
		return 0, fmt.Errorf("%w: pmlock needs /proc to be mounted (%s)", fault.ErrUnsupported, err.Error())
	}
	var under unix.Statfs_t
	if unix.Statfs(path, &under) != nil || under.Type != unix.PROC_SUPER_MAGIC {
		return format.UnknownBoot, nil
	}
	id, err := streams.ReadFile(path)
	again, errAgain := streams.ReadFile(path) // its neighbour uuid is on procfs too, and never repeats
	switch err = errors.Join(err, errAgain); {
	case errors.Is(err, fs.ErrPermission), err == nil && !bytes.Equal(id, again):
		return format.UnknownBoot, nil
	case err != nil:
		return 0, fmt.Errorf("cannot read %s: %w", path, err)
	}
	return format.Digest(id), nil
}
