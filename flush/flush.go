// Package flush makes stores to a mapping durable.
//
// On persistent memory that takes a cache-line write-back and a fence: CLWB and
// SFENCE on x86-64 (CLFLUSHOPT or CLFLUSH on older CPUs), and libpmem's routines
// elsewhere. On an ordinary file it takes msync.
package flush

import "github.com/pmlock/pmlock/internal/flush"

// LineSize is the size in bytes of the unit that reaches persistent memory whole.
const LineSize = flush.LineSize

// Method is a way of making stores durable.
type Method uint8

// The methods.
const (
	Nothing    = Method(flush.Nothing)    // the medium keeps nothing, whatever we do
	CacheLines = Method(flush.CacheLines) // write lines back, then fence
	FenceOnly  = Method(flush.FenceOnly)  // the platform saves the caches (eADR)
	Msync      = Method(flush.Msync)      // ask the kernel to write pages out
)

// Flusher applies one method to one mapping. The zero Flusher does nothing.
// Copies of a Flusher share what it knows of failed writes, so make one for each mapping.
type Flusher struct{ inner flush.Flusher }

// New returns a Flusher for a writable mapping that starts on a page boundary.
func New(mapping []byte, method Method) Flusher {
	return Flusher{flush.New(mapping, flush.Method(method))}
}

// Flush starts to write back size bytes at offset. They are durable after this
// thread's next Fence.
//
// Unless the method is Nothing, a range outside the mapping is EINVAL.
func (f *Flusher) Flush(offset, size int) error { return f.inner.Flush(offset, size) }

// FlushEach is Flush for count lines that lie stride bytes apart. It makes at
// most one msync, which also writes what has been stored between them.
func (f *Flusher) FlushEach(offset, stride, count int) error {
	return f.inner.FlushEach(offset, stride, count)
}

// Fence completes this thread's flushes before any later store.
func (f *Flusher) Fence() { f.inner.Fence() }
