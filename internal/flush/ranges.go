package flush

import (
	"sync/atomic"
	"unsafe"
)

// FlushRanges is Flush for count ranges. It makes at most one msync, which also
// writes what is dirty between them. Unless the method is Nothing it asks for each
// range once, in order.
func (f *Flusher) FlushRanges(count int, at func(n int) (offset, size int)) error {
	if f.method != Msync {
		for n := 0; n < count && f.method != Nothing; n++ {
			if err := f.Flush(at(n)); err != nil {
				return err
			}
		}
		return nil
	}
	end, err := f.syncRanges(count, at)
	if err == nil && end > 0 {
		// msync reports success for pages that truncation has removed. A load faults.
		atomic.LoadUint32((*uint32)(unsafe.Pointer(&f.mapping[(end-1)&^3])))
	}
	return err
}

// syncRanges returns where the highest range ends, or 0 if all are empty.
func (f *Flusher) syncRanges(count int, at func(n int) (offset, size int)) (end int, err error) {
	var b batch
	for n := range count {
		offset, size := at(n)
		if size == 0 {
			continue
		}
		if !f.covers(offset, size) {
			return 0, f.outside(offset, size)
		}
		f.syncer.gather(&b, offset, size)
	}
	if b.to == 0 {
		return 0, nil
	}
	return b.to, f.syncer.sync(&b)
}
