package main

// #include "bridge.h"
import "C"

import (
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks"
)

type participant struct {
	*locks.Participant
	pool    *pool
	handle  uintptr
	retired atomic.Bool // nothing more is lent to the front

	mutexesMu sync.Mutex
	mutexes   map[int]*mutex
}

var participants handle.Table[participant]

func staleParticipant(msg *message) code {
	return invalid(msg, "the participant handle is NULL, detached, of a closed pool or not a participant's; "+
		"get one from pmlock_attach")
}

func (me *participant) mutex(index int) *mutex {
	mu := me.Mutex(index)
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	s := me.mutexes[index]
	if s == nil {
		s = &mutex{me: me, index: index, mu: mu, host: host.Of(mu)}
		if mu == me.Mutex(index) { // one that refuses every call is new each time
			me.mutexes[index] = s
		}
	}
	return s
}

// retire recalls all that the front has. It comes before the participant ends, and
// before its handle does, whose index another may then get.
func (me *participant) retire() {
	me.retired.Store(true)
	me.mutexesMu.Lock()
	mutexes := slices.Collect(maps.Values(me.mutexes))
	me.mutexesMu.Unlock()
	for _, s := range mutexes {
		s.retire()
	}
}

// arrival is a call that attaches.
type arrival struct {
	host.Arrival[*locks.Participant]
	pool *pool
	out  *cHandle
}

//export goBeginAttach
func goBeginAttach(msg *message, w *wait, h cHandle, name *C.const_char, waits C.int, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	p := pools.Get(uintptr(h))
	if p == nil || p.isClosing() { // the slot would stay taken until the pool has closed
		return stalePool(msg)
	}
	begun, err := host.Of(p.Pool).Arrive(C.GoString(name), waits != 0)
	if err != nil {
		return result(msg, err)
	}
	w.interruptible = cBool(p.interruptible)
	a := &arrival{begun, p, out}
	if rc = a.resume(msg, w, nil); rc != mustSleep {
		return rc
	}
	return keep(w, a)
}

func (a *arrival) resume(msg *message, w *wait, giveUp error) code {
	if giveUp != nil {
		me, err := a.GiveUp(ended{giveUp})
		return a.end(msg, me, err)
	}
	me, n, err := a.Step()
	if n.Word != nil {
		return sleepOn(w, n)
	}
	return a.end(msg, me, err)
}

func (a *arrival) end(msg *message, attached *locks.Participant, err error) code {
	if err != nil {
		return result(msg, err)
	}
	p, me := a.pool, &participant{Participant: attached, pool: a.pool, mutexes: map[int]*mutex{}}
	host.Of(attached).BeforeEnd(me.retire)
	p.membersMu.Lock()
	defer p.membersMu.Unlock()
	if p.closing { // which closes me too
		return stalePool(msg)
	}
	me.handle = participants.Add(me)
	p.members[me] = struct{}{}
	*a.out = cHandle(me.handle)
	return 0
}

// dismiss ends the handle, and reports whether this call was the one that did.
func (me *participant) dismiss() bool {
	me.retire()
	me.pool.membersMu.Lock()
	delete(me.pool.members, me)
	me.pool.membersMu.Unlock()
	return participants.Remove(me.handle) != nil
}

//export goDetach
func goDetach(msg *message, h cHandle) (rc code) {
	defer guard(msg, &rc)
	me := participants.Get(uintptr(h))
	if me == nil || !me.dismiss() {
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
