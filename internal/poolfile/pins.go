package poolfile

import (
	"errors"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

// When Linux fails to write a page in the background it marks the page clean, and may
// then evict it. The next load brings back what the disk has, which may be a free lock
// under a live holder. So a process keeps the lock state that it uses locked in memory.

// pins is a second mapping of the lock state. If it is whole, each of its pages is locked
// by the first load. Otherwise mutexes are locked one by one, for as long as the limit lasts.
type pins struct {
	mapping        []byte
	whole, refused bool
}

// AllowPins prepares Pin for the lock state, which is the first size bytes of the pool,
// and pins what comes before the mutexes. It must come before Mem.
func (f *File) AllowPins(size int, mutex func(n int) (offset, size int)) {
	if f.Medium != pmdk.File {
		return
	}
	var err error
	// All of it counts against RLIMIT_MEMLOCK.
	f.pins.mapping, err = f.mapAgain(size, unix.MAP_LOCKED)
	if f.pins.whole = err == nil; !f.pins.whole {
		f.pins.mapping, err = f.mapAgain(size, 0)
		// Its holder records come first, since they are not on the disk.
		f.pins.refused = f.Header.Persistence == format.None && (err != nil || !f.pinRecords(mutex))
	}
	first, _ := mutex(0)
	f.Pin(0, first)
}

// pinRecords pins the first page of every mutex, or of none.
func (f *File) pinRecords(mutex func(n int) (offset, size int)) bool {
	for n := range f.Header.Mutexes {
		if record, _ := mutex(n); unix.Mlock(f.pins.mapping[record:][:1]) != nil {
			_ = unix.Munlock(f.pins.mapping)
			return false
		}
	}
	return true
}

func (f *File) mapAgain(size, flags int) ([]byte, error) {
	// A mapping keeps its description open, in a forked child too, and ours carries locks.
	fd, err := ofd.Open(f.FD.Path(), unix.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = fd.Close() }() // nothing was written
	// With no access at first, MAP_LOCKED does not read it all in.
	mapping, err := unix.Mmap(int(fd), 0, size, unix.PROT_NONE, unix.MAP_SHARED|flags)
	if err != nil {
		return nil, err
	}
	if err := unix.Mprotect(mapping, unix.PROT_READ); err != nil {
		return nil, errors.Join(err, unix.Munmap(mapping))
	}
	return mapping, nil
}

// Pin keeps part of the lock state in memory until Close, if the limit allows. A page that
// cannot be read is reported by the call that needs it.
func (f *File) Pin(offset, size int) {
	mapping := f.pins.mapping
	if mapping == nil {
		return
	}
	if !f.pins.whole {
		_ = unix.Mlock(mapping[offset:][:size])
		return
	}
	for at := offset &^ (pageSize - 1); at < offset+size; at += pageSize {
		_ = fault.Try(func() { atomic.LoadUint32((*uint32)(unsafe.Pointer(&mapping[at]))) })
	}
}

var pageSize = os.Getpagesize()

// Class says which flushes this process carries out. If it cannot pin a None pool it
// writes the holder records to the disk, so that an eviction cannot lose them.
func (f *File) Class() mem.Class {
	if f.Header.Persistence == format.None && f.pins.refused {
		return mem.Record
	}
	return f.Header.Persistence.Class()
}

func (p *pins) close() error {
	mapping := p.mapping
	if p.mapping = nil; mapping == nil {
		return nil
	}
	return os.NewSyscallError("munmap", unix.Munmap(mapping))
}
