package flush

import (
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// syncer makes a nil from msync mean that the pages are on the disk.
//
// When Linux fails to write a page it marks the page clean, and reports the error
// once to each open file description. Those opened after the first report are told
// nothing. A second msync then succeeds, and writes nothing. So:
//
//   - A page is dirtied before this mapping's first msync of it, and again after
//     any failure. From then on a failure to write it is reported to us.
//   - Concurrent calls share the one report, so each waits for the others' results.
type syncer struct {
	mapping []byte
	msync   func(pages []byte) error // replaced by tests

	mu       sync.Mutex
	ended    sync.Cond
	dirtied  []uint64 // a bit for each page
	tickets  uint64   // calls begun
	running  []uint64 // the tickets of those in msync, in order
	failures uint64
	failure  error // the latest
}

var pageSize = os.Getpagesize()

func newSyncer(mapping []byte) *syncer {
	s := &syncer{mapping: mapping, msync: msync, dirtied: make([]uint64, len(mapping)/pageSize/64+1)}
	s.ended.L = &s.mu
	return s
}

// sync makes count ranges durable that have size bytes and lie stride apart. What
// is dirty between them is written too.
func (s *syncer) sync(offset, size, stride, count int) error {
	ticket, failures := s.begin(offset, size, stride, count)
	err := s.msync(s.mapping[offset&^(pageSize-1) : offset+(count-1)*stride+size])

	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.failures, s.failure = s.failures+1, err
		clear(s.dirtied)
	}
	s.running = slices.DeleteFunc(s.running, func(t uint64) bool { return t == ticket })
	s.ended.Broadcast()
	for last := s.tickets; s.failures == failures && len(s.running) > 0 && s.running[0] <= last; {
		s.ended.Wait()
	}
	if s.failures != failures {
		return s.failure
	}
	return nil
}

func (s *syncer) begin(offset, size, stride, count int) (ticket, failures uint64) {
	s.mu.Lock()
	defer s.mu.Unlock() // a store may fault
	if stride <= pageSize {
		size, count = (count-1)*stride+size, 1
	}
	for n := range count {
		at := offset + n*stride
		for page := at / pageSize; page*pageSize < at+size; page++ {
			s.dirty(page)
		}
	}
	s.tickets++
	s.running = append(s.running, s.tickets)
	return s.tickets, s.failures
}

func (s *syncer) dirty(page int) {
	word, bit := &s.dirtied[page/64], uint64(1)<<(page%64)
	if *word&bit != 0 {
		return
	}
	if first := unsafe.Pointer(&s.mapping[page*pageSize]); cached(first) {
		atomic.AddUint32((*uint32)(first), 0) // atomic, so it undoes nobody's store
	}
	*word |= bit
}

// cached reports whether a page may be in memory. If it is not, the disk has it.
func cached(page unsafe.Pointer) bool {
	var resident byte
	_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(page), 1, uintptr(unsafe.Pointer(&resident)))
	return errno != 0 || resident&1 != 0
}

func msync(pages []byte) error {
	for {
		if err := unix.Msync(pages, unix.MS_SYNC); err != unix.EINTR {
			return os.NewSyscallError("msync", err)
		}
	}
}
