package poolfile

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

func openOrCreate(path string, req Request) (*File, error) {
	f, err := openExisting(path, unix.O_RDWR)
	if req.New == nil || !errors.Is(err, unix.ENOENT) {
		return f, err
	}
	n, err := openName(path)
	if errors.Is(err, unix.ENOENT) {
		return nil, fmt.Errorf("%w; create its directory first", err)
	}
	if err != nil {
		return nil, explain(err, "read and write access to the directory")
	}
	mode := cmp.Or(req.Mode, 0o600)
	fd, err := createAt(n, path, mode)
	if err != nil {
		return nil, errors.Join(err, n.dir.Close())
	}
	// Undo the umask at once, since other users may be opening it too. If that
	// fails for a mode that was asked for, allocate tries again and reports it.
	_ = unix.Fchmod(int(fd), uint32(mode.Perm()))
	return &File{FD: fd, created: true, names: []name{n}}, nil
}

// createAt looks before it creates, so that a refusal leaves no empty file behind.
func createAt(n name, path string, mode fs.FileMode) (ofd.File, error) {
	if _, err := localMedium(int(n.dir)); err != nil {
		return -1, err
	}
	// If the file is there by now, the users may be its own.
	if err := n.refuseAll(); err != nil && errors.Is(unix.Stat(path, new(unix.Stat_t)), unix.ENOENT) {
		return -1, err
	}
	if err := n.dir.Share(n.creating()); err != nil {
		return -1, err
	}
	fd, err := ofd.Open(path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, mode)
	return fd, explain(err, "write access to the directory")
}

func openExisting(path string, access int) (*File, error) {
	needs := "read and write access to the pool"
	if access == unix.O_RDONLY {
		needs = "read access to the pool"
	}
	// Merely opening some devices has effects, so look first.
	var st unix.Stat_t
	if err := unix.Stat(path, &st); err != nil {
		return nil, explain(err, needs)
	}
	if _, err := sizeOf(&st); err != nil {
		return nil, err
	}
	fd, err := ofd.Open(path, access, 0)
	if err != nil {
		return nil, explain(err, needs)
	}
	f := &File{FD: fd, readOnly: access == unix.O_RDONLY}
	if err := f.describe(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// describe reads what the kernel knows of the file.
func (f *File) describe() (err error) {
	if err := unix.Fstat(int(f.FD), &f.stat); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	if f.size, err = sizeOf(&f.stat); err != nil {
		return err
	}
	if f.Medium, err = localMedium(int(f.FD)); err != nil {
		return err
	}
	f.birth = f.readBirth()
	f.Session, err = f.session()
	return err
}

// sizeOf refuses whatever cannot hold a pool.
func sizeOf(st *unix.Stat_t) (int64, error) {
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		return st.Size, nil
	case unix.S_IFDIR:
		return 0, fmt.Errorf("%w; give the path of a file in it", unix.EISDIR)
	case unix.S_IFCHR:
		if size, ok := pmdk.DeviceSize(st.Rdev); ok {
			return size, nil
		}
	}
	return 0, fmt.Errorf("%w: it is neither a regular file nor a Device DAX that /sys knows; give one of those", fault.ErrUnsupported)
}

// probe is replaced by tests, for media that a test machine lacks.
var probe = pmdk.Probe

func localMedium(fd int) (pmdk.Medium, error) {
	medium, err := probe(fd)
	if medium == pmdk.Network {
		return medium, fmt.Errorf("%w: it is on a network, cluster or FUSE filesystem, where mappings and locks "+
			"need not be shared; pmlock is for one host, so use a local filesystem", fault.ErrUnsupported)
	}
	return medium, err
}

// explain adds the way out to an error from stat or open.
func explain(err error, needs string) error {
	switch {
	case errors.Is(err, fs.ErrPermission), errors.Is(err, unix.EROFS):
		return fmt.Errorf("%w; this user needs %s", err, needs)
	case errors.Is(err, unix.ENOENT):
		return fmt.Errorf("%w; check the path, or create the pool first", err)
	}
	return err
}
