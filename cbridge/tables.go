package main

// #include <stdlib.h>
// #include "bridge.h"
import "C"

import (
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/lockorder"
)

// tables is where the front finds pools, participants and their loans. loan.h has the protocol.
var (
	tables   *C.struct_tables
	tablesMu lockorder.Mutex[lockorder.Leaf] // for adding to it
)

// allocate returns zeroed C memory on lines of its own, which is never freed; or nil.
func allocate[T any](count int) *T {
	var one T
	size := (uintptr(count)*unsafe.Sizeof(one) + flush.LineSize - 1) &^ (flush.LineSize - 1)
	block := C.aligned_alloc(flush.LineSize, C.size_t(size))
	if block != nil {
		clear(unsafe.Slice((*byte)(block), size))
	}
	return (*T)(block)
}

func publish[T any](at **T, value *T) { (*atomic.Pointer[T])(unsafe.Pointer(at)).Store(value) }

// include raises a count of places to cover that of h.
func include(count *C.uint64_t, h uintptr) {
	tablesMu.Lock()
	defer tablesMu.Unlock()
	word(count).Store(max(word(count).Load(), uint64(handle.Index(h))+1))
}

// listParticipant makes a new handle known to the front.
func listParticipant(me *participant, thread uintptr) {
	include(&tables.member_count, me.handle)
	member := &tables.members[handle.Index(me.handle)]
	word(&member.pool).Store(uint64(me.pool.handle))
	word(&member.thread).Store(uint64(thread))
	word(&member.latest).Store(uint64(me.handle))
	word(&member.handle).Store(uint64(me.handle))
}

// unlistParticipant must come before the handle ends.
func unlistParticipant(me *participant) {
	word(&tables.members[handle.Index(me.handle)].handle).CompareAndSwap(uint64(me.handle), 0)
}

// placeOf finds or makes the loan for a mutex of the participant with that index.
func placeOf(index, mutex int) *C.struct_loan {
	tablesMu.Lock()
	defer tablesMu.Unlock()
	list := tables.members[index].loans
	if list == nil || mutex >= int(list.count) {
		longer, count := allocate[C.struct_loan_list](1), 1<<bits.Len(uint(mutex)|7)
		if longer == nil {
			return nil
		}
		if longer.loans = allocate[*C.struct_loan](count); longer.loans == nil {
			return nil
		}
		if longer.count, longer.shorter = C.size_t(count), list; list != nil {
			copy(unsafe.Slice(longer.loans, count), unsafe.Slice(list.loans, list.count))
		}
		list = longer
		publish(&tables.members[index].loans, list)
	}
	place := &unsafe.Slice(list.loans, list.count)[mutex]
	if *place == nil {
		publish(place, allocate[C.struct_loan](1))
	}
	return *place
}

// listPool lends a new pool's data area to the front.
func listPool(p *pool) {
	include(&tables.area_count, p.handle)
	area, method, mapping := &tables.areas[handle.Index(p.handle)], host.Of(p.Pool).Method(), host.Of(p.Pool).Mapping()
	area.data, area.size, area.method, area.flushes = nil, 0, uint32(method), cBool(frontFlushes(method))
	if data := p.Data(); len(data) > 0 {
		area.data, area.size = (*C.char)(unsafe.Pointer(&data[0])), C.size_t(len(data))
	}
	area.mapping = (*C.char)(unsafe.Pointer(&mapping[0]))
	word(&area.mapping_size).Store(uint64(len(mapping)))
	word(&area.handle).Store(uint64(p.handle))
}

// unlistPool follows the recall of the pool's loans, and must come before its handle ends.
func unlistPool(p *pool) {
	area := &tables.areas[handle.Index(p.handle)]
	for word(&area.handle).Store(0); int64(word(&area.users).Load()) > 0; {
		pause()
	}
	word(&area.mapping_size).Store(0)
}
