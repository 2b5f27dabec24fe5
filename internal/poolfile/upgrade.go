package poolfile

import (
	"errors"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

// Upgrade gives the pool another header, and the room that it calls for. It is
// for a Request's Start, when alone. The mapping does not grow, so Close must follow.
func (f *File) Upgrade(to format.Header) error {
	if err := f.Extend(to); err != nil {
		return err
	}
	format.Upgrade(f.Mem(), to)
	return nil
}

// Migrate is Upgrade for a Start that goes on to use the pool. The header changes only once
// the new size has been mapped.
func (f *File) Migrate(to format.Header) error {
	if err := f.Extend(to); err != nil {
		return err
	}
	if err := f.Remap(); err != nil {
		if f.Medium != pmdk.DeviceDAX {
			err = errors.Join(err, os.NewSyscallError("ftruncate", unix.Ftruncate(int(f.FD), f.size)))
		}
		return err
	}
	format.Upgrade(f.Mem(), to)
	return nil
}

// Extend is the first half of Upgrade. It leaves the pool as it was.
func (f *File) Extend(to format.Header) error {
	from := f.Header.Size
	if f.Medium == pmdk.DeviceDAX && f.size < int64(to.Size) {
		f.Header = to
		return f.noSpace(unix.ENOSPC)
	}
	if !allZero(f.Bytes[from:min(to.Size, len(f.Bytes))]) {
		return fmt.Errorf("%w: it would grow over bytes %d to %d, which hold something else and were left alone; "+
			"if that is not needed, zero them first", fault.ErrNotPool, from, to.Size-1)
	}
	f.Header = to
	return f.grow()
}

// grow gives the file all the blocks of f.Header.Size, durably. A file that is
// longer than its pool is sound, so this may stop anywhere.
func (f *File) grow() error {
	fd, size := int(f.FD), int64(f.Header.Size)
	if f.Medium == pmdk.DeviceDAX {
		return nil
	}
	if page := f.hugePage(); page != 0 {
		size = (size + page - 1) / page * page
	}
	if err := f.checkSpace(size); err != nil {
		return err
	}
	err := fallocate(fd, 0, size)
	if errors.Is(err, unix.EOPNOTSUPP) {
		err = writeZeros(fd, min(f.size, size), size)
	}
	if err == nil {
		err = os.NewSyscallError("fsync", unix.Fsync(fd))
	}
	if err != nil {
		return errors.Join(f.noSpace(err), os.NewSyscallError("ftruncate", unix.Ftruncate(fd, f.size)))
	}
	return nil
}
