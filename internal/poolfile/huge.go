package poolfile

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

// hugetlbfs has no write(2), and its files are whole huge pages. So the creation
// mark goes in through a mapping, into a file of one page.

// hugePage returns the size of a page if f is on hugetlbfs, and otherwise 0.
func (f *File) hugePage() int64 {
	var fs unix.Statfs_t
	if f.Medium == pmdk.Memory && unix.Fstatfs(int(f.FD), &fs) == nil && fs.Type == unix.HUGETLBFS_MAGIC {
		return fs.Bsize
	}
	return 0
}

func (f *File) allocateHuge(page, size int64) error {
	fd := int(f.FD)
	if err := unix.Ftruncate(fd, 0); err != nil {
		return os.NewSyscallError("ftruncate", err)
	}
	if err := fallocate(fd, 0, page); err != nil {
		return err
	}
	first, err := unix.Mmap(fd, 0, int(page), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	copy(first, format.CreationMark())
	if err := unix.Munmap(first); err != nil {
		return os.NewSyscallError("munmap", err)
	}
	return fallocate(fd, 0, (size+page-1)/page*page)
}

// oneBlankHugePage reports whether f is what a creator leaves that dies before the mark.
func (f *File) oneBlankHugePage() bool {
	if f.size != f.hugePage() {
		return false
	}
	chunk := make([]byte, 1<<16)
	for at := int64(0); at < f.size; {
		n, err := unix.Pread(int(f.FD), chunk, at)
		if err != nil || n == 0 || !allZero(chunk[:n]) {
			return false
		}
		at += int64(n)
	}
	return true
}
