package mem

import (
	"sync/atomic"
	"unsafe"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/msync"
)

// Flusher is a flush.Flusher that can also put several ranges under one msync. Its
// copies share what it knows of failed writes, so make one for each mapping.
type Flusher struct {
	mapping []byte
	method  flush.Method
	lines   flush.Flusher
	pages   *msync.Syncer                        // in place of lines, on an ordinary file
	trace   func(ranges []Range, byProgram bool) // in place of pages, in a crash test
}

// Range is a run of a mapping's bytes.
type Range struct{ Offset, Size int }

// End returns the offset of the first byte after r.
func (r Range) End() int { return r.Offset + r.Size }

// NewTraced returns a Flusher that hands each flush to trace, which must complete it.
// byProgram is true for Flush, which is Persist's. Its method is Msync, so that the
// other methods need no test for it, and the C library leaves the flushing to Go.
func NewTraced(trace func(ranges []Range, byProgram bool)) Flusher {
	return Flusher{method: flush.Msync, trace: trace}
}

func (f *Flusher) traceRanges(count int, at func(n int) (offset, size int), byProgram bool) error {
	ranges := make([]Range, count)
	for n := range ranges {
		ranges[n].Offset, ranges[n].Size = at(n)
	}
	f.trace(ranges, byProgram)
	return nil
}

// NewFlusher returns the Flusher of a mapping. disk is that of msync.New.
func NewFlusher(mapping []byte, method flush.Method, disk msync.Disk) Flusher {
	if method == flush.Msync {
		return Flusher{mapping: mapping, method: method, pages: msync.New(mapping, disk)}
	}
	return Flusher{mapping: mapping, method: method, lines: flush.New(mapping, method)}
}

// Method returns the method that f applies.
func (f *Flusher) Method() flush.Method { return f.method }

// Flush is that of flush.Flusher.
func (f *Flusher) Flush(offset, size int) error {
	switch {
	case f.method != flush.Msync:
		return f.lines.Flush(offset, size)
	case f.trace != nil:
		return f.traceRanges(1, func(int) (int, int) { return offset, size }, true)
	}
	return f.pages.Range(offset, size)
}

// FlushEach is that of flush.Flusher.
func (f *Flusher) FlushEach(offset, stride, count int) error {
	switch {
	case f.method != flush.Msync:
		return f.lines.FlushEach(offset, stride, count)
	case f.trace != nil:
		return f.traceRanges(count, func(n int) (int, int) { return offset + n*stride, 1 }, false)
	}
	return f.pages.Lines(offset, stride, count)
}

// FlushRanges is Flush for count ranges, with at most one msync. Unless the method is
// Nothing it asks for each range once, in order.
func (f *Flusher) FlushRanges(count int, at func(n int) (offset, size int)) error {
	if f.method == flush.Msync {
		if f.trace != nil {
			return f.traceRanges(count, at, false)
		}
		end, err := f.pages.Ranges(count, at)
		if err == nil && end > 0 {
			// msync reports success for pages that truncation has removed. A load faults.
			atomic.LoadUint32((*uint32)(unsafe.Pointer(&f.mapping[(end-1)&^3])))
		}
		return err
	}
	for n := 0; n < count && f.method != flush.Nothing; n++ {
		if err := f.lines.Flush(at(n)); err != nil {
			return err
		}
	}
	return nil
}

// Fence is that of flush.Flusher.
func (f *Flusher) Fence() { f.lines.Fence() }

// WithFlusher returns a view of the same memory that flushes through f. All views
// of one mapping must share a Flusher.
func (m *Mem) WithFlusher(f Flusher) *Mem {
	view := *m
	view.flusher = f
	return &view
}
