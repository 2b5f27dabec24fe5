package main

// #include "bridge.h"
import "C"

import (
	"errors"
	"unsafe"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks"
)

// group is a participant's mutexes for one section, in the order in which they are taken.
type group struct {
	host.Group
	members []*mutex
}

func groupOf(msg *message, h cHandle, mutexes *C.const_unsigned, count C.size_t) (g group, rc code) {
	me := participants.Get(uintptr(h))
	if me == nil {
		return g, staleParticipant(msg)
	}
	indices := make([]int, count)
	for n, index := range unsafe.Slice(mutexes, count) {
		indices[n] = int(index)
	}
	var err error
	if g.Group, err = host.Of(me.Participant).Group(indices); err != nil {
		return g, result(msg, err)
	}
	for _, index := range g.Members() {
		g.members = append(g.members, me.mutex(index))
	}
	return g, 0
}

// leaveAll ends a call on members that it has entered, and may have released.
func leaveAll(members []*mutex) {
	for _, s := range members {
		s.wakeNext()
		s.leave()
	}
}

// groupRequest is a call that asks for a group. It stays entered in the members that it has taken.
type groupRequest struct {
	group
	taken   int
	current request // for the next
	grant   *C.pmlock_grant
}

//export goLockGroup
func goLockGroup(msg *message, w *wait, h cHandle, mutexes *C.const_unsigned, count C.size_t, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	g, rc := groupOf(msg, h, mutexes, count)
	if rc != 0 {
		return rc
	}
	w.interruptible = cBool(g.members[0].me.pool.interruptible)
	r := &groupRequest{group: g, grant: out}
	r.askForNext()
	return begin(msg, w, r)
}

func (r *groupRequest) askForNext() {
	next := r.members[r.taken]
	r.current = request{mutex: next, confirm: func(grant locks.Grant) error {
		next.enter()
		r.Add(r.taken, host.Grant(grant))
		return nil
	}}
}

func (r *groupRequest) resume(msg *message, w *wait, giveUp error) code {
	for {
		p := r.current.advance(w, giveUp)
		if p.Sleep.Word != nil {
			return sleepOn(w, p.Sleep)
		}
		if p.Err != nil {
			defer leaveAll(r.members[:r.taken])
			return result(msg, errors.Join(p.Err, r.Abort(r.taken)))
		}
		if r.taken++; r.taken == len(r.members) {
			defer leaveAll(r.members)
			grant, err := r.Begin()
			return granted(msg, r.grant, locks.Grant(grant), err)
		}
		r.askForNext()
	}
}

//export goTellGroup
func goTellGroup(msg *message, h cHandle, mutexes *C.const_unsigned, count C.size_t, order C.int) (rc code) {
	defer guard(msg, &rc)
	g, rc := groupOf(msg, h, mutexes, count)
	if rc != 0 {
		return rc
	}
	for _, s := range g.members {
		s.enter()
	}
	defer leaveAll(g.members)
	switch order {
	case C.ABANDON:
		return result(msg, g.Abandon())
	case C.ROLL_BACK:
		return result(msg, g.Rollback())
	}
	return result(msg, g.Commit())
}
