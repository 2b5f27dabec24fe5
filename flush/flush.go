// Package flush makes stores to a mapping durable.
//
// On persistent memory that takes a cache-line write-back and a fence: CLWB and
// SFENCE on x86-64 (CLFLUSHOPT or CLFLUSH on older CPUs), and libpmem's routines
// elsewhere. On an ordinary file it takes msync.
package flush

import (
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/msync"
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
// Copies of a Flusher share what it knows of failed writes, so make one for each mapping.
type Flusher struct {
	mapping []byte
	method  Method
	syncer  *msync.Syncer // for Msync
}

// New returns a Flusher for a writable mapping that starts on a page boundary.
func New(mapping []byte, method Method) Flusher {
	f := Flusher{mapping: mapping, method: method}
	if method == Msync {
		f.syncer = msync.New(mapping, nil)
	}
	return f
}

// Flush starts to write back size bytes at offset. They are durable after this
// thread's next Fence.
//
// Unless the method is Nothing, a range outside the mapping is EINVAL.
func (f *Flusher) Flush(offset, size int) error {
	if size == 0 || f.method == Nothing {
		return nil
	}
	if !f.covers(offset, size) {
		return f.outside(offset, size)
	}
	switch f.method {
	case CacheLines:
		writeBack(f.mapping[offset&^(LineSize-1) : offset+size])
	case Msync:
		return f.syncer.Range(offset, size)
	case Nothing, FenceOnly:
	default:
		return fmt.Errorf("%w: there is no flush method %d", unix.EINVAL, f.method)
	}
	return nil
}

func (f *Flusher) covers(offset, size int) bool {
	return offset >= 0 && size >= 0 && size <= len(f.mapping)-offset
}

func (f *Flusher) outside(offset, size int) error {
	return fmt.Errorf("%w: %d bytes at %d lie outside a mapping of %d", unix.EINVAL, size, offset, len(f.mapping))
}

// FlushEach is Flush for count lines that lie stride bytes apart. It makes at
// most one msync, which also writes what has been stored between them.
func (f *Flusher) FlushEach(offset, stride, count int) error {
	if f.method == Msync {
		return f.syncer.Lines(offset, stride, count)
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
