package fault

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/streams"
)

// crumbs is the most that a full filesystem may call free. Copying a page on write
// can take a whole folio, and space for metadata.
const crumbs = 4 << 20

// AfterMediaError is the way out of one.
const AfterMediaError = "stop the pool's users, and restore a backup or run pmlock repair --accept-loss"

// vanished explains a memory fault. The kernel gives one signal for every cause.
func vanished(addr uintptr) error {
	path, inode, offset := mappedAt(addr)
	var file unix.Stat_t
	var fs unix.Statfs_t
	switch known := unix.Stat(path, &file) == nil && file.Ino == inode; {
	case !known, file.Mode&unix.S_IFMT == unix.S_IFREG && offset >= uint64(file.Size):
	case file.Mode&unix.S_IFMT == unix.S_IFCHR || unreadable(path, offset):
		return fmt.Errorf("%w: the medium cannot be read at byte %d of the pool; %s", unix.EIO, offset, AfterMediaError)
	case unix.Statfs(path, &fs) == nil && fs.Blocks != 0 && fs.Bavail*uint64(fs.Frsize) < crumbs:
		return fmt.Errorf("%w: the disk is full, and the filesystem needs a new block for each change to the pool, "+
			"as it does under a snapshot; make room, and try again", unix.ENOSPC)
	}
	return fmt.Errorf("%w: part of it vanished while in use, through truncation, a quota or a media error; "+
		"stop its users and run pmlock check", ErrTruncated)
}

func unreadable(path string, offset uint64) bool {
	defer streams.Reserve()()
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return false
	}
	defer func() { _ = unix.Close(fd) }() // nothing was written
	return IsMediaError(ReadPage(fd, int(offset)))
}

// ReadPage reads all of the page that an offset lies in. A read that meets a bad sector
// after a good one is only short.
func ReadPage(fd, offset int) error {
	page := make([]byte, unix.Getpagesize())
	for at := offset / len(page) * len(page); len(page) > 0; {
		n, err := unix.Pread(fd, page, int64(at))
		if n <= 0 {
			return os.NewSyscallError("pread", err)
		}
		at, page = at+n, page[n:]
	}
	return nil
}

// IsMediaError reports whether a read failed for a bad block.
func IsMediaError(err error) bool {
	return errors.Is(err, unix.EIO) || errors.Is(err, unix.ENODATA) || errors.Is(err, unix.EILSEQ) || errors.Is(err, unix.EHWPOISON)
}

// UnreadableHeader explains a media error in a pool's first page, and returns any other error as it is.
func UnreadableHeader(err error) error {
	if !IsMediaError(err) {
		return err
	}
	return fmt.Errorf("%w: the medium cannot be read in the pool's first page, which has its header; restore it from a backup", unix.EIO)
}

// mappedAt finds the file that is mapped at addr, and the offset in it.
func mappedAt(addr uintptr) (path string, inode, offset uint64) {
	maps, _ := streams.ReadFile("/proc/thread-self/maps") // without it, no file is found
	for line := range strings.Lines(string(maps)) {
		var from, to uintptr
		var access, device string
		_, err := fmt.Sscanf(line, "%x-%x %s %x %s %d", &from, &to, &access, &offset, &device, &inode)
		if _, name, named := strings.Cut(line, "/"); err == nil && named && from <= addr && addr < to {
			return "/" + strings.ReplaceAll(strings.TrimSuffix(name, "\n"), `\012`, "\n"), inode, offset + uint64(addr-from)
		}
	}
	return "", 0, 0
}
