package poolfile

import (
	"errors"
	"fmt"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/pmdk"
)

var errUnmade = fmt.Errorf("%w: it is empty, or its creation did not finish; run pmlock create", fault.ErrNotPool)

var errUnderway = fmt.Errorf("%w: another process is only now creating the pool; try again", unix.ENOENT)

// unmade reports whether a pool may be created here: in an empty file, on a
// blank device, or over an unfinished pool. Power loss can leave zeros where the
// mark was being appended, so a file of that many zeros counts as empty.
func (f *File) unmade(start []byte) bool {
	blankable := f.Medium == pmdk.DeviceDAX || len(start) == 0 || len(start) == len(format.CreationMark())
	return format.Unfinished(start) || allZero(start) && (blankable || f.oneBlankHugePage())
}

func allZero(b []byte) bool { return !slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) }

// create makes a pool in place. The caller holds the Gate.
func (f *File) create(path string, req Request, shared bool) error {
	if shared {
		return fmt.Errorf("%w: it was emptied while in use; stop its users before you create it again", fault.ErrTruncated)
	}
	if req.New == nil && announced(path) {
		return errUnderway
	}
	if req.New == nil {
		return errUnmade
	}
	if err := f.makeRoom(req); err != nil {
		return errors.Join(err, f.discard(path))
	}
	m := f.Mem()
	format.Mark(m)
	// A creator that came through another device node is not at our gate.
	if err := f.claimDevice(req.AdoptDevice, false); err != nil {
		return err
	}
	if start := f.Bytes[:format.HeaderSize]; !format.Unfinished(start) {
		return f.load(start, req, false)
	}
	format.Begin(m, f.Session)
	format.Publish(m, f.Header)
	return nil
}

// makeRoom chooses the new pool's header, and maps that many zeros.
func (f *File) makeRoom(req Request) (err error) {
	f.Header = req.New(f.Medium)
	if f.Medium != pmdk.DeviceDAX {
		err = f.allocate(req.Mode)
	} else if err = f.wipeUnfinished(); err == nil {
		if req.Fit != nil {
			f.Header = req.Fit(f.Header, len(f.Bytes))
		}
		err = f.checkBlankDevice()
	}
	if err != nil {
		return err
	}
	return f.mapWritable()
}

// wipeUnfinished zeroes what a Draft has left on a device, but for the header and the
// node's claim. If another node has that claim, its Draft may still be at work.
func (f *File) wipeUnfinished() error {
	size, claim := format.Marked(f.Bytes), format.NodeWord.Bytes()
	if !format.Unfinished(f.Bytes) || size < format.End.Bytes() || f.foreign(f.Mem().Load(format.NodeWord)) {
		return nil
	}
	return errors.Join(f.wipe(format.HeaderSize, claim), f.wipe(claim+mem.WordSize, size))
}

func (f *File) wipe(from, to int) error {
	clear(f.Bytes[from:to])
	return f.persist(from, to)
}

func (f *File) persist(from, to int) error {
	defer f.flusher.Fence()
	return f.flusher.Flush(from, to-from)
}

// allocate gives a file its mark and all its blocks, so that no later store can
// fail for lack of space, and makes the file and its name durable.
func (f *File) allocate(mode os.FileMode) error {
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
	if page := f.hugePage(); page != 0 {
		return f.noSpace(f.allocateHuge(page, size))
	}
	f.overwriteInPlace()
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
	err := fallocate(fd, 0, size)
	if errors.Is(err, unix.EOPNOTSUPP) {
		err = writeZeros(fd, int64(len(mark)), size)
	} else if err == nil && f.Medium == pmdk.File && f.onExt4() {
		err = writeZeros(fd, int64(len(mark)), min(size, writtenAtCreation))
	}
	if err == nil {
		err = errors.Join(os.NewSyscallError("fsync", unix.Fsync(fd)), f.syncNames())
	}
	// The zeros were cached in large folios, and each msync would write a whole one.
	_ = unix.Fadvise(fd, 0, 0, unix.FADV_DONTNEED)
	return f.noSpace(err)
}

// discard takes back the file, or the space, that a failed creation took.
func (f *File) discard(path string) error {
	switch {
	case f.created:
		// In this order, or the next creator would take it for a deleted pool in use.
		return errors.Join(f.dropNames(), os.NewSyscallError("unlink", unix.Unlink(path)))
	case f.overwritten:
		return os.NewSyscallError("ftruncate", unix.Ftruncate(int(f.FD), 0))
	}
	return nil
}
