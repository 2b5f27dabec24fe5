package main

// #include "bridge.h"
import "C"

import (
	"fmt"
	"unsafe"

	"github.com/pmlock/pmlock/locks"
)

func (p *pool) partsOf(msg *message, ranges *C.const_range, count C.size_t) ([][]byte, code) {
	data, parts := p.Data(), make([][]byte, 0, C.FEW)
	// A start may be any number, so Go must not take it for a pointer.
	for n, r := range unsafe.Slice((*[2]uintptr)(unsafe.Pointer(ranges)), count) {
		part, ok := partOf(data, r[0], r[1])
		if !ok && data != nil {
			return nil, invalid(msg, fmt.Sprintf("range %d of %d to protect lies outside the pool's data area; "+
				"pass parts of pmlock_data", n+1, count))
		}
		parts = append(parts, part)
	}
	return parts, 0
}

//export goProtect
func goProtect(msg *message, h cHandle, index C.uint, ranges *C.const_range, count C.size_t) (rc code) {
	defer guard(msg, &rc)
	s := mutexOf(h, index)
	if s == nil {
		return staleParticipant(msg)
	}
	parts, rc := s.me.pool.partsOf(msg, ranges, count)
	if rc != 0 {
		return rc
	}
	s.enter()
	defer s.leave()
	return result(msg, s.mu.Protect(parts...))
}

//export goLockProtect
func goLockProtect(msg *message, w *wait, h cHandle, index C.uint, ranges *C.const_range, count C.size_t, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	s := mutexOf(h, index)
	if s == nil {
		return staleParticipant(msg)
	}
	parts, rc := s.me.pool.partsOf(msg, ranges, count)
	if rc != 0 {
		return rc
	}
	w.interruptible = cBool(s.me.pool.interruptible)
	return begin(msg, w, &request{mutex: s, grant: out, confirm: func(locks.Grant) error { return s.host.ConfirmWith(parts) }})
}

func checkJournalSize(size C.size_t) (problem string) {
	if size > locks.MaxJournalSize {
		return fmt.Sprintf("a journal size of %d; ask for 0 to %d bytes", size, locks.MaxJournalSize)
	}
	return ""
}
