// Package flush makes stores to a mapping durable.
//
// On persistent memory that takes a cache-line write-back and a fence: CLWB and
// SFENCE on x86-64 (CLFLUSHOPT or CLFLUSH on older CPUs), and libpmem's routines
// elsewhere. On an ordinary file it takes msync.
package flush

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// LineSize is the size in bytes of the unit that reaches persistent memory whole.
const LineSize = 64

// Method is a way of making stores durable.
type Method uint8

// The methods.
const (
	Nothing    Method = iota // the medium keeps nothing, whatever we do
	CacheLines               // write lines back, then fence
	FenceOnly                // the platform saves the caches (eADR)
	Msync                    // ask the kernel to write pages out
)

// Flusher applies one method to one mapping. The zero Flusher does nothing.
type Flusher struct {
	mapping []byte
	method  Method
}

// New returns a Flusher for a mapping that starts on a page boundary.
func New(mapping []byte, method Method) Flusher {
	return Flusher{mapping: mapping, method: method}
}

// Flush starts to write back size bytes at offset. They are durable after this
// thread's next Fence.
//
// Unless the method is Nothing, a range outside the mapping is EINVAL.
func (f *Flusher) Flush(offset, size int) error {
	if size == 0 || f.method == Nothing {
		return nil
	}
	if offset < 0 || size < 0 || size > len(f.mapping)-offset {
		return fmt.Errorf("%w: %d bytes at %d lie outside a mapping of %d", unix.EINVAL, size, offset, len(f.mapping))
	}
	switch f.method {
	case CacheLines:
		writeBack(f.mapping[offset&^(LineSize-1) : offset+size])
	case Msync:
		return msync(f.mapping[offset&^(os.Getpagesize()-1) : offset+size])
	case Nothing, FenceOnly:
	default:
		return fmt.Errorf("%w: there is no flush method %d", unix.EINVAL, f.method)
	}
	return nil
}

// FlushEach is Flush for count lines that lie stride bytes apart. It makes at
// most one system call.
func (f *Flusher) FlushEach(offset, stride, count int) error {
	if f.method == Msync && count > 0 {
		return f.Flush(offset, (count-1)*stride+1)
	}
	for i := range count {
		if err := f.Flush(offset+i*stride, 1); err != nil {
			return err
		}
	}
	return nil
}

// Fence completes this thread's flushes before any later store.
func (f *Flusher) Fence() {
	if f.method == CacheLines || f.method == FenceOnly {
		fence()
	}
}

func msync(pages []byte) error {
	for {
		if err := unix.Msync(pages, unix.MS_SYNC); err != unix.EINTR {
			return os.NewSyscallError("msync", err)
		}
	}
}
