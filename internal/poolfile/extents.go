package poolfile

import (
	"fmt"
	"iter"
	"unsafe"

	"golang.org/x/sys/unix"
)

// fallocate leaves blocks "unwritten", which read as zeros. If ext4 fails the first
// write to one, it forgets that the block is so for as long as the page is cached.
// Later writes succeed, and are zeros after a reboot. So a new pool's first blocks are
// written at once, and the first flush of any page is checked against the file's extents.

// writtenAtCreation keeps creation quick, and covers most pools whole.
const writtenAtCreation = 16 << 20

func (f *File) onExt4() bool { return f.filesystem() == unix.EXT4_SUPER_MAGIC }

// fiemap is struct fiemap of linux/fiemap.h, with room for one extent.
type fiemap struct {
	start, length          uint64
	_, mapped, capacity, _ uint32
	extent                 extent
}

type extent struct {
	logical, physical, length uint64
	_                         [2]uint64
	flags                     uint32
	_                         [3]uint32
}

const (
	fiemapRequest   = 0xc020660b // FS_IOC_FIEMAP
	extentUnknown   = 0x2        // it has no place on the disk yet
	extentUnwritten = 0x800
)

// extents yields those that overlap a range, or none if the filesystem does not tell.
func (f *File) extents(offset, size int) iter.Seq[extent] {
	return func(yield func(extent) bool) {
		for at, end := uint64(offset), uint64(offset+size); at < end; {
			m := fiemap{start: at, length: end - at, capacity: 1}
			_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.FD.Number()), fiemapRequest, uintptr(unsafe.Pointer(&m)))
			if errno != 0 || m.mapped == 0 || !yield(m.extent) {
				return
			}
			at = m.extent.logical + m.extent.length
		}
	}
}

// confirmWritten fails if part of a range that was just synced is unwritten.
func (f *File) confirmWritten(offset, size int) error {
	for e := range f.extents(offset, size) {
		if e.flags&extentUnwritten != 0 {
			return fmt.Errorf("%w: ext4 has lost track of the pool's block at byte %d since a write failed, so stop the pool's users "+
				"and replace it by a copy that pmlock backup makes", unix.EIO, max(uint64(offset), e.logical))
		}
	}
	return nil
}
