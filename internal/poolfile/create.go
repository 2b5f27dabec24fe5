package poolfile

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

// sector is the unit of st_blocks.
const sector = 512

var errUnmade = fmt.Errorf("%w: it is empty, or its creation did not finish; run pmlock create", fault.ErrNotPool)

// unmade reports whether a pool may be created here: in an empty file, on a
// blank device, or over an unfinished pool. Power loss can leave zeros where the
// mark was being appended, so a file of that many zeros counts as empty.
func (f *File) unmade(start []byte) bool {
	blankable := f.Medium == pmdk.DeviceDAX || len(start) == 0 || len(start) == len(format.CreationMark())
	return format.Unfinished(start) || blankable && allZero(start)
}

func allZero(b []byte) bool { return !slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) }

// create makes a pool in place. The caller holds the Gate.
func (f *File) create(path string, req Request, shared bool) (err error) {
	if shared {
		return fmt.Errorf("%w: it was emptied while in use; stop its users before you create it again", fault.ErrTruncated)
	}
	if req.New == nil {
		return errUnmade
	}
	f.Header = req.New(f.Medium)
	if f.Medium == pmdk.DeviceDAX {
		err = f.checkBlankDevice()
	} else {
		err = f.allocate(path, req.Mode)
	}
	if err == nil {
		err = f.mapWritable()
	}
	if err != nil {
		return errors.Join(err, f.discard(path))
	}
	m := f.Mem()
	format.Mark(m)
	// A creator that came through another device node is not at our gate.
	if err := f.claimDevice(req.AdoptDevice); err != nil {
		return err
	}
	if start := f.Bytes[:format.HeaderSize]; !format.Unfinished(start) {
		return f.load(start, req)
	}
	format.Publish(m, f.Header)
	return nil
}

// allocate gives a file its mark and all its blocks, so that no later store can
// fail for lack of space, and makes the file and its name durable.
func (f *File) allocate(path string, mode os.FileMode) error {
	fd, size := int(f.FD), int64(f.Header.Size)
	if err := f.checkSpace(size); err != nil {
		return err
	}
	// Only its owner may change a file's mode, even to what it is already.
	if mode != 0 && uint32(mode.Perm()) != f.stat.Mode&0o777 {
		if err := unix.Fchmod(fd, uint32(mode.Perm())); err != nil {
			return explain(os.NewSyscallError("fchmod", err), "to own the file, or to leave its mode as it is")
		}
	}
	f.overwritten = true
	// The mark is durable before the file grows: a long file of zeros is not ours.
	mark := format.CreationMark()
	if _, err := unix.Pwrite(fd, mark, 0); err != nil {
		return f.noSpace(os.NewSyscallError("pwrite", err))
	}
	if err := unix.Ftruncate(fd, int64(len(mark))); err != nil {
		return os.NewSyscallError("ftruncate", err)
	}
	if err := unix.Fsync(fd); err != nil {
		return f.noSpace(os.NewSyscallError("fsync", err))
	}
	err := fallocate(fd, size)
	if errors.Is(err, unix.EOPNOTSUPP) {
		err = writeZeros(fd, int64(len(mark)), size)
	}
	if err == nil {
		err = os.NewSyscallError("fsync", unix.Fsync(fd))
	}
	if err != nil {
		return f.noSpace(err)
	}
	return inDirectory(path, func(dir int) error { return os.NewSyscallError("fsync", unix.Fsync(dir)) })
}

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
	if errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) || errors.Is(err, unix.EFBIG) {
		return fmt.Errorf("%w: the pool needs %d bytes; make room, or ask for a smaller pool", err, f.Header.Size)
	}
	return err
}

// discard takes back the file, or the space, that a failed creation took.
func (f *File) discard(path string) error {
	switch {
	case f.created:
		return os.NewSyscallError("unlink", unix.Unlink(path))
	case f.overwritten:
		return os.NewSyscallError("ftruncate", unix.Ftruncate(int(f.FD), 0))
	}
	return nil
}

// fillHoles allocates the blocks that a sparse copy of a pool lacks.
func (f *File) fillHoles() error {
	size := int64(f.Header.Size)
	if f.Medium == pmdk.DeviceDAX || f.stat.Blocks*sector >= size {
		return nil
	}
	if err := f.checkSpace(size); err != nil {
		return err
	}
	if err := fallocate(int(f.FD), size); !errors.Is(err, unix.EOPNOTSUPP) {
		return f.noSpace(err)
	}
	return nil
}

func fallocate(fd int, size int64) error {
	for {
		if err := unix.Fallocate(fd, 0, 0, size); !errors.Is(err, unix.EINTR) {
			return os.NewSyscallError("fallocate", err)
		}
	}
}

func writeZeros(fd int, from, to int64) error {
	zeros := make([]byte, 1<<20)
	for from < to {
		n, err := unix.Pwrite(fd, zeros[:min(int64(len(zeros)), to-from)], from)
		if err != nil {
			return os.NewSyscallError("pwrite", err)
		}
		from += int64(n)
	}
	return nil
}
