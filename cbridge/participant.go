package main

// #include "bridge.h"
import "C"

import (
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"syscall"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/lockorder"
	"github.com/pmlock/pmlock/locks"
)

type participant struct {
	*locks.Participant
	pool    *pool
	handle  uintptr
	retired atomic.Bool // nothing more is lent to the front

	mutexesMu lockorder.Mutex[lockorder.Leaf]
	mutexes   map[int]*mutex
}

var participants handle.Table[participant]

func staleParticipant(msg *message) code {
	return invalid(msg, C.STALE_PARTICIPANT)
}

func (me *participant) mutex(index int) *mutex {
	mu := me.Mutex(index)
	usable := mu == me.Mutex(index) // one that refuses every call is new each time
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	s := me.mutexes[index]
	if s == nil {
		s = &mutex{me: me, index: index, mu: mu, host: host.Of(mu)}
		if usable {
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
	pool   *pool
	thread uintptr // whose exit detaches it, or 0
	out    *cHandle
}

//export goBeginAttach
func goBeginAttach(msg *message, w *wait, h cHandle, name *C.const_char, waits C.int, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	return beginAttach(msg, w, h, name, waits != 0, &arrival{out: out})
}

//export goBeginThreadAttach
func goBeginThreadAttach(msg *message, w *wait, h cHandle, name *C.const_char, thread C.uintptr_t, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	return beginAttach(msg, w, h, name, false, &arrival{thread: uintptr(thread), out: out})
}

func beginAttach(msg *message, w *wait, h cHandle, name *C.const_char, waits bool, a *arrival) (rc code) {
	p := pools.Get(uintptr(h))
	if p == nil || p.isClosing() { // the slot would stay taken until the pool has closed
		return stalePool(msg)
	}
	begun, err := host.Of(p.Pool).Arrive(goString(name), waits)
	if err != nil {
		return result(msg, err)
	}
	w.interruptible = cBool(p.interruptible)
	a.Arrival, a.pool = begun, p
	return begin(msg, w, a)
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
	if err := p.admit(me, a.thread); err != nil {
		_ = attached.Close() // it has done nothing, and the pool's close may have come first
		return result(msg, err)
	}
	*a.out = cHandle(me.handle)
	return 0
}

// admit gives a new participant its handle.
func (p *pool) admit(me *participant, thread uintptr) error {
	p.membersMu.Lock()
	defer p.membersMu.Unlock()
	if p.closing {
		return fmt.Errorf("the pool was %w during the call; open it again", locks.ErrClosed)
	}
	if me.handle = participants.Add(me); handle.Index(me.handle) >= C.PARTICIPANTS {
		participants.Remove(me.handle)
		return fmt.Errorf("%w: this process has %d participants; detach some", syscall.EMFILE, C.PARTICIPANTS)
	}
	p.members[me] = struct{}{}
	listParticipant(me, thread)
	return nil
}

// dismiss ends the handle, and reports whether this call was the one that did.
func (me *participant) dismiss() bool {
	unlistParticipant(me)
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
