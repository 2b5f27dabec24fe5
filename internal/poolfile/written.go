package poolfile

import (
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
)

// Written returns the parts of a span that the filesystem does not know to be zeros. It
// finds them all before any is read, since pages that are read ahead count as written.
func (f *File) Written(whole mem.Span) (parts []mem.Span) {
	for at, end := whole.First.Bytes(), whole.End.Bytes(); at < end; {
		first := max(at, f.nextData(at))
		hole, err := unix.Seek(int(f.FD), int64(first), unix.SEEK_HOLE)
		if at = min(int(hole), end); err != nil || at <= first { // as on a device
			at = end
		}
		if first < at {
			parts = append(parts, mem.Span{First: mem.Addr(first) / mem.WordSize, End: mem.Addr(at) / mem.WordSize})
		}
	}
	return parts
}
