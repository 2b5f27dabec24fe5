package poolfile

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

// Draft is a new pool that nobody can open until it has been filled and published. A
// file has no name until then, and a device has only the creation mark.
type Draft struct {
	*File
	path      string
	temporary string // the file's name meanwhile, on a filesystem that insists on one
}

var errTaken = fmt.Errorf("%w: something is there already, and was left alone; choose a new path, or a blank device", unix.EEXIST)

// namelessFlag is replaced by tests, for filesystems that lack it.
var namelessFlag = unix.O_TMPFILE

// NewDraft begins a pool at a path that does not exist, or on a blank device. Of req it
// takes New, Fit and Mode.
func NewDraft(ctx context.Context, path string, req Request) (*Draft, error) {
	d := &Draft{path: path}
	var st unix.Stat_t
	err := unix.Lstat(path, &st)
	switch {
	case errors.Is(err, unix.ENOENT):
		err = d.inFile(req)
	case err != nil:
		err = explain(err, "write access to the directory")
	case unix.Stat(path, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFCHR:
		err = d.onDevice(ctx, req)
	default:
		err = errTaken
	}
	if err == nil {
		return d, nil
	}
	if d.File != nil {
		err = errors.Join(err, d.Close())
	}
	return nil, err
}

func (d *Draft) inFile(req Request) error {
	n, err := openName(d.path)
	if errors.Is(err, unix.ENOENT) {
		return fmt.Errorf("%w; create its directory first", err)
	}
	if err != nil {
		return explain(err, "read and write access to the directory")
	}
	dir, _ := split(d.path)
	fd, err := ofd.Open(dir+".", unix.O_RDWR|namelessFlag, 0o600)
	if errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.EISDIR) {
		d.temporary = fmt.Sprintf("%s.pmlock-unfinished-%016x", dir, rand.Uint64())
		fd, err = ofd.Open(d.temporary, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
	}
	if err != nil {
		return errors.Join(explain(err, "write access to the directory"), n.dir.Close())
	}
	d.File = &File{FD: fd, names: []name{n}}
	// The mapping and its owner must be able to open it again, whatever the umask.
	if err := errors.Join(os.NewSyscallError("fchmod", unix.Fchmod(int(fd), 0o600)), d.describe()); err != nil {
		return err
	}
	return d.makeRoom(req)
}

// onDevice keeps the Gate until Close.
func (d *Draft) onDevice(ctx context.Context, req Request) (err error) {
	defer fault.Catch(fault.Trap(), &err)
	if d.File, err = openAtGate(ctx, d.path, Request{}); err != nil {
		return err
	}
	start, err := d.readStart()
	if err != nil {
		return err
	}
	if shared, err := d.InUse(); err != nil || shared || !d.unmade(start) {
		return errors.Join(err, errTaken)
	}
	if err := d.makeRoom(req); err != nil {
		return err
	}
	format.Mark(d.Mem())
	// A creator that came through another device node is not at our gate.
	if err := d.claimDevice(false, false); err != nil {
		return err
	}
	if d.joined = true; !format.Unfinished(d.Bytes) {
		return errTaken
	}
	format.MarkFor(d.Mem(), d.Header.Size)
	return nil
}

// Inherit gives a file the permissions of the one that it copies, and as far as this user
// may, its owner and group. If the group or the ACL cannot be kept, neither gives any access.
func (d *Draft) Inherit(from *File) error {
	if d.Medium == pmdk.DeviceDAX || from.Medium == pmdk.DeviceDAX {
		return nil
	}
	fd, mode := int(d.FD), fs.FileMode(from.stat.Mode).Perm()|0o600
	if unix.Fchown(fd, -1, int(from.stat.Gid)) != nil || d.inheritACL(from) != nil {
		mode &^= 0o070
	}
	err := unix.Fchmod(fd, uint32(mode))
	_ = unix.Fchown(fd, int(from.stat.Uid), -1) // only root may
	return os.NewSyscallError("fchmod", err)
}

// inheritACL copies the access ACL, if there is one. The group's bits in the mode are then
// its mask, and may allow more than the group has.
func (d *Draft) inheritACL(from *File) error {
	const name, longest = "system.posix_acl_access", 64 << 10
	acl := make([]byte, longest)
	size, err := unix.Fgetxattr(int(from.FD), name, acl)
	if errors.Is(err, unix.ENODATA) || errors.Is(err, unix.EOPNOTSUPP) {
		return nil
	}
	if err != nil {
		return err
	}
	return unix.Fsetxattr(int(d.FD), name, acl[:size], 0)
}

// Clone makes whole pages of d share their blocks with from's, and reports whether the
// filesystem could.
func (d *Draft) Clone(from *File, fromOffset, offset, size int) bool {
	return size > 0 && unix.IoctlFileCloneRange(int(d.FD), &unix.FileCloneRange{
		Src_fd: int64(from.FD), Src_offset: uint64(fromOffset), Src_length: uint64(size), Dest_offset: uint64(offset),
	}) == nil
}

// Publish makes the pool durable, and then lets others open it.
func (d *Draft) Publish() (err error) {
	defer fault.Catch(fault.Trap(), &err)
	if d.Medium.IsPmem() {
		if err := d.persist(0, d.Header.Size); err != nil {
			return err
		}
	}
	format.Publish(d.Mem(), d.Header)
	format.Adopt(d.Mem())
	if d.Medium == pmdk.DeviceDAX {
		return nil
	}
	if err := unix.Fsync(int(d.FD)); err != nil {
		return fmt.Errorf("cannot make it durable: %w; check the disk", os.NewSyscallError("fsync", err))
	}
	n := d.names[0]
	switch err := unix.Linkat(unix.AT_FDCWD, d.FD.Path(), int(n.dir), n.base, unix.AT_SYMLINK_FOLLOW); {
	case errors.Is(err, unix.EEXIST):
		return errTaken
	case err != nil:
		return os.NewSyscallError("linkat", err)
	}
	// The file's count of links, and then the link.
	if err := errors.Join(os.NewSyscallError("fsync", unix.Fsync(int(d.FD))), d.syncNames()); err != nil {
		return errors.Join(err, os.NewSyscallError("unlinkat", unix.Unlinkat(int(n.dir), n.base, 0)))
	}
	return nil
}

// Close leaves nothing of a Draft that was not published.
func (d *Draft) Close() (err error) {
	if d.temporary != "" {
		err = os.NewSyscallError("unlink", unix.Unlink(d.temporary))
	}
	if d.joined {
		err = d.blank()
	}
	return errors.Join(err, d.File.Close())
}

// blank takes an unpublished Draft off its device. The mark goes last.
func (d *Draft) blank() (err error) {
	defer fault.Catch(fault.Trap(), &err)
	if !format.Unfinished(d.Bytes) {
		return nil
	}
	if err := errors.Join(d.wipeUnfinished(), d.wipe(mem.WordSize, format.End.Bytes())); err != nil {
		return err
	}
	return d.wipe(0, mem.WordSize)
}
