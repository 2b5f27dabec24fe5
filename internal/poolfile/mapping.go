package poolfile

import (
	"bytes"
	"fmt"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/pmdk"
)

// readStart returns as much of the pool's start as there is.
func (f *File) readStart() ([]byte, error) {
	if f.Medium == pmdk.DeviceDAX { // which has no read(2)
		if err := f.mapEither(); err != nil {
			return nil, err
		}
		return bytes.Clone(f.Bytes[:format.StartSize]), nil
	}
	start := make([]byte, format.StartSize)
	n, err := unix.Pread(int(f.FD), start, 0)
	if err != nil {
		return nil, os.NewSyscallError("pread", err)
	}
	// A reader is not at the gate. If it sees the magic, it must see the full size.
	if f.readOnly {
		err = f.describe()
	}
	return start[:n], err
}

func (f *File) mapEither() error {
	if f.readOnly {
		return f.mapReadOnly()
	}
	return f.mapWritable()
}

// mapWritable maps the file, and chooses how to flush it by its header.
func (f *File) mapWritable() (err error) {
	if f.Bytes == nil {
		// libpmem opens a description of its own. That matters: a mapping keeps
		// its description open, in a forked child too, and ours carries locks.
		if f.Bytes, err = pmdk.Map(f.FD.Path()); err != nil {
			return fmt.Errorf("cannot map it: %w; check that /proc is mounted, and the limit on address space", err)
		}
	}
	if len(f.Bytes) < f.Header.Size {
		return fmt.Errorf("%w: it shrank while being opened; restore it from a backup", fault.ErrTruncated)
	}
	f.flusher = mem.NewFlusher(f.Bytes, method(f.Medium, f.Header.Emulated), f.disk())
	return f.obeyLabel()
}

// Remap maps a file that has grown.
func (f *File) Remap() error {
	if err := f.unmap(); err != nil {
		return err
	}
	return f.mapWritable()
}

// mapReadOnly does without libpmem, which maps only for writing.
func (f *File) mapReadOnly() (err error) {
	if f.Bytes == nil {
		f.Bytes, err = unix.Mmap(int(f.FD), 0, int(f.size), unix.PROT_READ, unix.MAP_SHARED)
	}
	if err != nil {
		return os.NewSyscallError("mmap", err)
	}
	return f.obeyLabel()
}

func (f *File) unmap() error {
	if f.Tracer != nil {
		f.Tracer.Stop()
		f.Tracer = nil
	}
	mapping := f.Bytes
	f.Bytes = nil
	switch {
	case mapping == nil:
		return nil
	case f.readOnly:
		return os.NewSyscallError("munmap", unix.Munmap(mapping))
	}
	return pmdk.Unmap(mapping)
}

func method(medium pmdk.Medium, emulated bool) flush.Method {
	switch {
	case medium.IsPmem() && pmdk.HasAutoFlush():
		return flush.FenceOnly
	case medium.IsPmem() || emulated:
		return flush.CacheLines
	case medium == pmdk.Memory:
		return flush.Nothing
	}
	return flush.Msync
}
