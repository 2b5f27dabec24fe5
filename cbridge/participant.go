package main

// #include "backend.h"
import "C"

import (
	"fmt"
	"syscall"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/locks"
)

type participant struct {
	*locks.Participant
	pool *locks.Pool
}

var participants handle.Table[participant]

func staleParticipant(msg *message) code {
	return invalid(msg, "the participant handle is NULL, detached, of a closed pool or not a participant's; "+
		"get one from pmlock_attach")
}

//export goAttach
func goAttach(msg *message, h cHandle, name *C.const_char, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	pool := pools.Get(uintptr(h))
	if pool == nil {
		return stalePool(msg)
	}
	me, err := pool.Attach(C.GoString(name))
	if err != nil {
		return result(msg, err)
	}
	added := participants.Add(&participant{me, pool})
	if pools.Get(uintptr(h)) == nil { // goClose closes me, but may have missed the handle
		participants.Remove(added)
		return stalePool(msg)
	}
	*out = cHandle(added)
	return 0
}

//export goDetach
func goDetach(msg *message, h cHandle) (rc code) {
	defer guard(msg, &rc)
	me := participants.Remove(uintptr(h))
	if me == nil {
		return staleParticipant(msg)
	}
	return result(msg, me.Close())
}

//export goInterrupted
func goInterrupted(msg *message, h cHandle, out *C.uint, capacity C.size_t, count *C.size_t) (rc code) {
	defer guard(msg, &rc)
	me := participants.Get(uintptr(h))
	if me == nil {
		return staleParticipant(msg)
	}
	indexes := me.Interrupted()
	*count = C.size_t(len(indexes))
	list := unsafe.Slice(out, min(capacity, C.size_t(len(indexes))))
	for i := range list {
		list[i] = C.uint(indexes[i])
	}
	if len(list) < len(indexes) {
		return report(msg, syscall.ERANGE,
			fmt.Sprintf("%d mutexes are interrupted and the array holds %d; pass a longer one", len(indexes), capacity))
	}
	return 0
}
