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

// readBirth returns what belongs in the BirthWord, or 0 if the filesystem does not tell.
func (f *File) readBirth() uint64 {
	var st unix.Statx_t
	if f.Medium == pmdk.DeviceDAX || unix.Statx(int(f.FD), "", unix.AT_EMPTY_PATH, unix.STATX_BTIME, &st) != nil || st.Mask&unix.STATX_BTIME == 0 {
		return 0
	}
	return format.Digest(fmt.Append(nil, st.Btime.Sec, st.Btime.Nsec))
}

// noticeCopy is for the first opener. A file that is made after the pool was deleted, as by
// tar, often gets the pool's inode number, and only its birth shows that it is a copy.
func (f *File) noticeCopy() error {
	m := f.Mem()
	file, was := m.Load(format.FileWord), m.Load(format.BirthWord)
	if file != f.Session.File && file != f.Session.Rebuilding() || was == 0 || f.birth == 0 || was == f.birth {
		return nil
	}
	m.Store(format.FileWord, format.Copied)
	return f.persist(format.FileWord.Bytes(), (format.FileWord + 1).Bytes()) // before noteBirth
}

// noteBirth ends a first open, if that has made the pool this file's own.
func (f *File) noteBirth() {
	if m := f.Mem(); f.birth != 0 && m.Load(format.FileWord) == f.Session.File {
		m.Set(format.BirthWord, f.birth)
	}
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
