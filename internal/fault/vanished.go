package fault

import (
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/streams"
)

// crumbs is the most that a full filesystem may call free. Copying a page on write
// can take a whole folio, and space for metadata.
const crumbs = 4 << 20

// vanished explains a memory fault. The kernel gives one signal for every cause.
func vanished(addr uintptr) error {
	if path, inode, offset := mappedAt(addr); path != "" {
		var file unix.Stat_t
		var fs unix.Statfs_t
		whole := unix.Stat(path, &file) == nil && file.Ino == inode && offset < uint64(file.Size)
		if whole && unix.Statfs(path, &fs) == nil && fs.Blocks != 0 && fs.Bavail*uint64(fs.Frsize) < crumbs {
			return fmt.Errorf("%w: the disk is full, and the filesystem needs a new block for each change to the pool, "+
				"as it does under a snapshot; make room, and try again", unix.ENOSPC)
		}
	}
	return fmt.Errorf("%w: part of it vanished while in use, through truncation, a quota or a media error; "+
		"stop its users and run pmlock check", ErrTruncated)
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
