package poolfile

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/pmdk"
)

// A store to a mapping cannot fail, it can only fault. So a pool gets blocks of its
// own in advance, wherever the filesystem allows.

const (
	sector    = 512      // the unit of st_blocks
	noCOWFlag = 0x800000 // FS_NOCOW_FL, which x/sys does not name
)

// checkSpace refuses at once what would fill the filesystem and then fail.
func (f *File) checkSpace(size int64) error {
	var fs unix.Statfs_t
	if err := unix.Fstatfs(int(f.FD), &fs); err != nil {
		return os.NewSyscallError("fstatfs", err)
	}
	if free := int64(fs.Bavail) * fs.Frsize; fs.Blocks != 0 && free+f.stat.Blocks*sector < size {
		return f.noSpace(unix.ENOSPC)
	}
	return nil
}

func (f *File) noSpace(err error) error {
	if !errors.Is(err, unix.ENOSPC) && !errors.Is(err, unix.EDQUOT) && !errors.Is(err, unix.EFBIG) {
		return err
	}
	if f.hugePage() != 0 {
		return fmt.Errorf("%w: the pool needs %d bytes, in whole huge pages; raise vm.nr_hugepages or the mount's size", err, f.Header.Size)
	}
	return fmt.Errorf("%w: the pool needs %d bytes; make room, or ask for a smaller pool", err, f.Header.Size)
}

// overwriteInPlace asks btrfs not to take a new block for every write. It works
// only on an empty file, and only for its owner. Other filesystems refuse.
func (f *File) overwriteInPlace() {
	if flags, err := unix.IoctlGetUint32(int(f.FD), unix.FS_IOC_GETFLAGS); err == nil && f.size == 0 {
		_ = unix.IoctlSetPointerInt(int(f.FD), unix.FS_IOC_SETFLAGS, int(flags|noCOWFlag))
	}
}

// ownBlocks allocates the blocks that a sparse copy of a pool lacks, and those that
// it shares with a reflinked one.
func (f *File) ownBlocks() error {
	size := int64(f.Header.Size)
	if f.Medium == pmdk.DeviceDAX {
		return nil
	}
	if f.Medium != pmdk.Memory {
		// If there is no room for all, there may be for the pages that change.
		_ = fallocate(int(f.FD), unix.FALLOC_FL_UNSHARE_RANGE, size)
	}
	if f.stat.Blocks*sector >= size {
		return nil
	}
	if err := f.checkSpace(size); err != nil {
		return err
	}
	if err := fallocate(int(f.FD), 0, size); !errors.Is(err, unix.EOPNOTSUPP) {
		return f.noSpace(err)
	}
	return nil
}

func fallocate(fd int, mode uint32, size int64) error {
	for {
		if err := unix.Fallocate(fd, mode, 0, size); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fallocate", err)
		}
	}
}

func writeZeros(fd int, from, to int64) error {
	zeros := make([]byte, min(1<<20, to-from))
	for from < to {
		n, err := unix.Pwrite(fd, zeros[:min(int64(len(zeros)), to-from)], from)
		if err != nil {
			return os.NewSyscallError("pwrite", err)
		}
		from += int64(n)
	}
	return nil
}
