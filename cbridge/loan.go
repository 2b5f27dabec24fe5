package main

// #include "bias.h"
// #include "bridge.h"
import "C"

import (
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/host"
)

// loan is the lender's side of one mutex. Its mutex guards it.
type loan struct {
	c       *C.struct_loan // nil until first lent
	refused bool           // the front cannot have it
	writes  bool           // it can flush as a writer must
	// stopped says that a thread has left a request, and is on its way to go on with it.
	// If the mutex were lent meanwhile, a try or a signal might end that call before it had.
	stopped bool
}

func word(w *C.uint64_t) *atomic.Uint64 { return (*atomic.Uint64)(unsafe.Pointer(w)) }

// frontFlushes reports whether front/flush.h has a method.
func frontFlushes(m flush.Method) bool {
	return m == flush.Nothing || m != flush.Msync && runtime.GOARCH == "amd64"
}

func (l *loan) lend(s *mutex) {
	if l.c == nil && !l.refused {
		l.c, l.writes = drawUp(s)
		l.refused = l.c == nil
	}
	if l.c == nil || l.stopped {
		return
	}
	offer, ok := s.host.Lend()
	if !ok || offer.Held && !l.writes {
		return
	}
	state := uint64(C.IDLE)
	if offer.Held {
		state = C.HELD
	}
	l.c.may_write = cBool(offer.MayWrite && l.writes)
	word(&l.c.state).Store(uint64(s.me.handle)&^C.HANDLE_INDEX | state)
}

// recall returns false if a thread is in a passage, or has failed in one and not yet said so.
func (l *loan) recall(lender host.Lender) bool {
	for l.c != nil {
		seen, standing := word(&l.c.state).Load(), host.Unsettled
		switch seen & C.HANDLE_INDEX {
		case 0:
			return true
		case C.BUSY, C.FAILED:
			return false
		case C.IDLE:
			standing = host.Idle
		case C.HELD:
			standing = host.Held
		case C.STOPPED:
			l.stopped = true
		}
		if !l.stopped && !bool(C.bias_end(l.c)) { // nobody borrows one that has stopped
			return false
		}
		if word(&l.c.state).CompareAndSwap(seen, 0) {
			if l.c.journal.count != 0 {
				standing, l.c.journal.count, l.c.journal.length = host.Protecting, 0, 0
			}
			lender.Reclaim(standing)
			break
		}
	}
	return true
}

// retire follows the last recall. The loan's place is for the next participant with this index.
func (l *loan) retire() {
	if l.c != nil {
		C.bias_end(l.c)
		C.bias_retire(l.c)
	}
	*l = loan{refused: true}
}

// writeOff recalls a loan that has FAILED, and returns the cause.
func (l *loan) writeOff(lender host.Lender) C.int {
	lender.Reclaim(host.Failed)
	word(&l.c.state).Store(0)
	return l.c.cause
}

// drawUp returns the mutex's place in the tables with its terms filled in, or nil.
// Readers flush nothing, so they can have it on any medium.
func drawUp(s *mutex) (c *C.struct_loan, writes bool) {
	t, ok := s.host.Terms()
	if !ok {
		return nil, false
	}
	if c = placeOf(handle.Index(s.me.handle), s.index); c == nil {
		return nil, false
	}
	at := func(offset int) *C.uint64_t { return (*C.uint64_t)(unsafe.Pointer(&t.Mapping[offset])) }
	c.slot, c.slots, c.strict = C.uint64_t(t.Slot), C.uint64_t(t.Slots), cBool(t.Strict)
	c.step, c.record = uint32(t.Step), uint32(t.Record)
	c.shared, c.homes, c.own = at(t.Shared), at(t.Homes), at(t.Homes+(t.Slot-1)*t.Stride)
	c.stride = C.uint64_t(t.Stride) / C.sizeof_uint64_t
	c.marks, c.mark, c.tag = at(t.Marks), at(t.Marks+(t.Slot-1)*t.Stride), C.uint64_t(t.Tag)<<32
	c.group, c.group_shift = 1<<((t.Slot-1)>>t.GroupShift), C.int(t.GroupShift)
	c.rival_bells, c.rival_ticket = at(t.RivalBells), C.uint64_t(t.RivalTicket)
	if c.journal = (C.struct_journal{}); t.JournalRoom > 0 && t.DataSize > 0 {
		c.journal.line, c.journal.room = at(t.Journal), C.size_t(t.JournalRoom)/C.sizeof_uint64_t
		c.journal.data, c.journal.data_size = at(t.Data), C.size_t(t.DataSize)
	}
	C.bias_begin(c)
	return c, frontFlushes(t.Record)
}
