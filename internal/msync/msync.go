// Package msync makes pages of a mapped file durable.
package msync

import (
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Syncer makes a nil from msync mean that the pages are on the disk.
//
// When Linux fails to write a page it marks the page clean, and reports the error
// once to each open file description. Those opened after the first report are told
// nothing. A second msync then succeeds, and writes nothing. So:
//
//   - A page is in doubt at first, and again after any failure. Such a page is
//     dirtied before its msync. From then on a failure to write it is reported to us.
//   - Concurrent calls share the one report, so each waits for the others' results.
//   - A report may be of a failure long ago, on a disk that has healed. So ranges
//     that cannot have lost a store to it unnoticed get a second try.
type Syncer struct {
	mapping []byte
	msync   func(pages []byte) error // replaced by tests
	disk    Disk

	mu       sync.Mutex
	ended    sync.Cond
	sure     []uint64 // a bit for each page that is not in doubt
	tickets  uint64   // calls begun
	running  []uint64 // the tickets of those in msync, in order
	failures uint64
	failure  error // the latest
}

// Disk is what the file's owner knows beyond the mapping.
type Disk interface {
	// NextData returns the first offset, from this one on, that may have been written.
	NextData(offset int) int
	// Confirm is a second opinion on pages that were in doubt and have just been
	// written. Its error is the call's.
	Confirm(offset, size int) error
	// MayRetry reports whether a range is safe from a store's being lost unnoticed,
	// through a failed write and an eviction.
	MayRetry(offset, size int) bool
}

type unknownDisk struct{}

func (unknownDisk) NextData(offset int) int { return offset }
func (unknownDisk) Confirm(int, int) error  { return nil }
func (unknownDisk) MayRetry(int, int) bool  { return false }

var pageSize = os.Getpagesize()

// New returns the Syncer of a mapping. disk may be nil.
func New(mapping []byte, disk Disk) *Syncer {
	if disk == nil {
		disk = unknownDisk{}
	}
	s := &Syncer{mapping: mapping, msync: msync, disk: disk, sure: make([]uint64, len(mapping)/pageSize/64+1)}
	s.ended.L = &s.mu
	return s
}

// Range makes size bytes at offset durable.
func (s *Syncer) Range(offset, size int) error {
	_, err := s.Ranges(1, func(int) (int, int) { return offset, size })
	return err
}

// Lines is Ranges for count cache lines that lie stride bytes apart.
func (s *Syncer) Lines(offset, stride, count int) error {
	if count > 0 && stride <= pageSize {
		return s.Range(offset, (count-1)*stride+1)
	}
	_, err := s.Ranges(count, func(n int) (int, int) { return offset + n*stride, 1 })
	return err
}

// Ranges makes count ranges durable with at most one msync, which also writes what is
// dirty between them. It asks for each range once, in order, and again only if the Disk
// allows a retry of all. It returns where the highest ends, or 0 if all are empty.
func (s *Syncer) Ranges(count int, at func(n int) (offset, size int)) (end int, err error) {
	var first, second batch
	if err = s.try(&first, count, at); err != nil && !first.final {
		err = s.try(&second, count, at)
	}
	return first.to, err
}

// Failures returns how many msyncs have failed. If it has risen since a store to the
// mapping, that store may have been evicted, whatever a later call returns.
func (s *Syncer) Failures() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failures
}

func (s *Syncer) try(b *batch, count int, at func(n int) (offset, size int)) error {
	for n := range count {
		offset, size := at(n)
		if size == 0 {
			continue
		}
		if offset < 0 || size < 0 || size > len(s.mapping)-offset {
			return fmt.Errorf("%w: %d bytes at %d lie outside a mapping of %d", unix.EINVAL, size, offset, len(s.mapping))
		}
		b.final = b.final || !s.disk.MayRetry(offset, size)
		s.gather(b, offset, size)
	}
	if b.to == 0 {
		return nil
	}
	ticket := s.begin()
	return s.end(ticket, b, s.write(b))
}

// batch is ranges that wait for one msync.
type batch struct {
	from, to int
	failures uint64 // the Syncer's, at the first range
	doubted  []run
	final    bool // it gets no second try
}

// run is pages that were in doubt.
type run struct{ first, end int }

func (s *Syncer) gather(b *batch, offset, size int) {
	s.mu.Lock()
	defer s.mu.Unlock() // a store may fault
	if b.to == 0 {
		b.from, b.failures = offset, s.failures
	}
	b.from, b.to = min(b.from, offset), max(b.to, offset+size)
	for page := offset / pageSize; page*pageSize < offset+size; page++ {
		if s.sure[page/64]&(1<<(page%64)) != 0 {
			continue
		}
		if data := s.disk.NextData(page*pageSize) / pageSize; data > page {
			page = data - 1
			continue
		}
		dirty(&s.mapping[page*pageSize])
		if n := len(b.doubted) - 1; n >= 0 && b.doubted[n].end == page {
			b.doubted[n].end++
		} else {
			b.doubted = append(b.doubted, run{page, page + 1})
		}
	}
}

func (s *Syncer) begin() (ticket uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tickets++
	s.running = append(s.running, s.tickets)
	return s.tickets
}

func (s *Syncer) write(b *batch) error {
	err := s.msync(s.mapping[b.from&^(pageSize-1) : b.to])
	for _, r := range b.doubted {
		if err == nil {
			err = s.disk.Confirm(r.first*pageSize, (r.end-r.first)*pageSize)
		}
	}
	return err
}

func (s *Syncer) end(ticket uint64, b *batch, err error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.failures, s.failure = s.failures+1, err
		clear(s.sure)
	}
	s.running = slices.DeleteFunc(s.running, func(t uint64) bool { return t == ticket })
	s.ended.Broadcast()
	for last := s.tickets; s.failures == b.failures && len(s.running) > 0 && s.running[0] <= last; {
		s.ended.Wait()
	}
	if s.failures != b.failures {
		return s.failure
	}
	for _, r := range b.doubted {
		for page := r.first; page < r.end; page++ {
			s.sure[page/64] |= 1 << (page % 64)
		}
	}
	return nil
}

// dirty stores to a page without changing it. The store is atomic, so it undoes nobody's.
func dirty(page *byte) { atomic.AddUint32((*uint32)(unsafe.Pointer(page)), 0) }

var calls atomic.Uint64

// Calls returns how many msyncs this process has made, for pmlock bench.
func Calls() uint64 { return calls.Load() }

func msync(pages []byte) error {
	calls.Add(1)
	for {
		if err := unix.Msync(pages, unix.MS_SYNC); err != unix.EINTR {
			return os.NewSyscallError("msync", err)
		}
	}
}
