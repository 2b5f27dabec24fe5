package poolfile

import (
	"errors"

	"golang.org/x/sys/unix"
)

// disk implements msync.Disk.
type disk struct {
	f          *File
	filesystem uint32
}

func (f *File) disk() disk { return disk{f, f.filesystem()} }

// filesystem returns statfs's number for its type, or 0.
func (f *File) filesystem() uint32 {
	var fs unix.Statfs_t
	_ = unix.Fstatfs(int(f.FD), &fs)
	return uint32(fs.Type)
}

// NextData asks only ext4 and XFS. They count a cached page as data even if its first
// write has failed, and others may not.
func (d disk) NextData(offset int) int {
	if d.filesystem != unix.EXT4_SUPER_MAGIC && d.filesystem != unix.XFS_SUPER_MAGIC {
		return offset
	}
	return d.f.nextData(offset)
}

// nextData skips what has never been written.
func (f *File) nextData(offset int) int {
	data, err := unix.Seek(f.FD.Number(), int64(offset), unix.SEEK_DATA)
	switch {
	case errors.Is(err, unix.ENXIO):
		return max(offset, f.Header.Size)
	case err != nil:
		return offset
	}
	return int(data)
}

func (d disk) Confirm(offset, size int) error {
	if d.filesystem != unix.EXT4_SUPER_MAGIC {
		return nil
	}
	return d.f.confirmWritten(offset, size)
}

// MayRetry is true of lock state that is pinned, and of journals: if an entry is lost, its
// seal shows that.
func (d disk) MayRetry(offset, size int) bool {
	data := len(d.f.pins.mapping)
	return d.f.pins.whole && (offset+size <= data || offset >= data+d.f.Header.DataSize)
}
