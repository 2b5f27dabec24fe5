package poolfile

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

// settle makes the file and its name durable, for the first opener of a pool that
// exists. cp, mv and a restore do not, and msync covers only the pages that it is given.
func (f *File) settle() error {
	if f.Medium == pmdk.Memory || f.Medium == pmdk.DeviceDAX || f.Header.Emulated {
		return nil
	}
	var err error
	if f.Medium == pmdk.File && f.Mem().Load(format.FileWord) != f.Session.File {
		// A copy. Unlike fsync, this writes again what has failed to be written before.
		err = f.flusher.Flush(0, f.Header.Size)
	}
	switch {
	case err != nil:
	case len(f.names) == 0:
		// The directory is out of reach. On ext4, XFS and btrfs this covers a new name too.
		err = os.NewSyscallError("fsync", unix.Fsync(int(f.FD)))
	default:
		err = errors.Join(os.NewSyscallError("fdatasync", unix.Fdatasync(int(f.FD))), f.syncNames())
	}
	return cannotSettle(err)
}

func (f *File) syncNames() error {
	for _, n := range f.names {
		// A symbolic link may lie on a filesystem that has nothing to write.
		if err := unix.Fsync(int(n.dir)); err != nil && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EROFS) {
			return os.NewSyscallError("fsync", err)
		}
	}
	return nil
}
