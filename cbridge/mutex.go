package main

// #include "backend.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks"
)

// stationOf returns nil if the handle is stale.
func stationOf(h cHandle, index C.uint) *station {
	if me := participants.Get(uintptr(h)); me != nil {
		return me.station(int(index))
	}
	return nil
}

// request is a call that asks for a mutex.
//
//	outside --the front is not in a passage--> entered --its turn--> begun
type request struct {
	*station
	try            bool
	grant          *C.pmlock_grant
	entered, begun bool
	late           error // the deadline's, while it has its last try
}

// turnNap only bounds a sleep that passTurn ends.
const turnNap = time.Hour

//export goAsk
func goAsk(msg *message, w *wait, h cHandle, index C.uint, kind C.int, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	r := request{station: stationOf(h, index), try: kind == C.TRY_LOCK, grant: out}
	if r.station == nil {
		return staleParticipant(msg)
	}
	w.interruptible = cBool(r.me.pool.interruptible && !r.try)
	if rc = r.resume(msg, w, nil); rc != napping {
		return rc
	}
	kept := r // only a call that naps is allocated
	return keep(w, &kept)
}

func (r *request) resume(msg *message, w *wait, giveUp error) code {
	var p host.Progress[locks.Grant]
	switch {
	case giveUp != nil && r.late == nil:
		p = r.giveUp(w, giveUp)
	case r.begun:
		p = r.host.Resume()
	default:
		p = r.begin(w)
	}
	if p.Nap.Word != nil {
		return nap(w, p.Nap)
	}
	if r.entered {
		if p.Err != nil {
			r.quitLine(bellOf(w))
			r.passTurn()
		}
		r.leave()
	}
	if r.late != nil && errors.Is(p.Err, locks.ErrBusy) {
		p.Err = r.late
	}
	return granted(msg, r.grant, p.Grant, p.Err)
}

// begin takes the call as far as it goes from before its turn.
func (r *request) begin(w *wait) (p host.Progress[locks.Grant]) {
	bell := bellOf(w)
	p.Nap = host.Nap{Word: bell, For: recallPause}
	if r.entered = r.entered || r.tryEnter(); !r.entered {
		if r.try {
			return host.Progress[locks.Grant]{Err: r.host.Refusal(locks.ErrBusy)}
		}
		return p
	}
	// It looks again once it is in line, so that no passTurn is missed.
	for _, join := range [...]bool{false, true} {
		if !r.lineUp(bell, join) {
			break
		}
		if p = r.host.Begin(r.try); p.Err != host.ErrTurnTaken { //nolint:errorlint // it is never wrapped
			r.quitLine(bell)
			r.begun = true
			return p
		}
	}
	if r.try {
		return host.Progress[locks.Grant]{Err: r.host.Refusal(locks.ErrBusy)}
	}
	if r.me.retired.Load() { // it is about to end, and nobody will pass the turn
		return host.Progress[locks.Grant]{Nap: host.Nap{Word: bell, For: recallPause}}
	}
	return host.Progress[locks.Grant]{Nap: host.Nap{Word: bell, For: turnNap}}
}

// giveUp ends the wait. At a deadline one try follows, since pthreads take a free mutex.
func (r *request) giveUp(w *wait, reason error) (p host.Progress[locks.Grant]) {
	if r.begun {
		p.Err = r.host.GiveUp(reason)
	} else {
		p.Err = r.host.Refusal(reason)
	}
	if !errors.Is(p.Err, context.DeadlineExceeded) {
		return p
	}
	r.late, r.try, r.begun = p.Err, true, false
	return r.begin(w)
}

// granted is result for the calls that lock.
func granted(msg *message, out *C.pmlock_grant, grant locks.Grant, err error) code {
	if err != nil {
		return result(msg, err)
	}
	if out != nil {
		out.sequence, out.interrupted = C.uint64_t(grant.Sequence), cBool(grant.Interrupted)
		out.rolled_back = cBool(grant.RolledBack)
		clear(out.reserved[:])
		putString(out.previous[:], grant.Previous)
	}
	if !grant.Interrupted {
		return 0
	}
	whose := "an anonymous holder"
	if grant.Previous != "" {
		whose = fmt.Sprintf("%q", grant.Previous)
	}
	advice := "repair the data, then unlock"
	if grant.RolledBack {
		advice = "what it protected has been put back"
	}
	return report(msg, syscall.EOWNERDEAD, "the mutex is granted, but "+whose+" did not finish its critical section; "+advice)
}

//export goTell
func goTell(msg *message, h cHandle, index C.uint, order C.int) (rc code) {
	defer guard(msg, &rc)
	s := stationOf(h, index)
	if s == nil {
		return staleParticipant(msg)
	}
	s.enter()
	defer s.leave()
	defer s.passTurn()
	switch order {
	case C.ABANDON:
		return result(msg, s.mu.Abandon())
	case C.ROLL_BACK:
		return result(msg, s.host.RollBack())
	}
	return result(msg, s.mu.Unlock())
}

//export goMourn
func goMourn(msg *message, h cHandle, index C.uint) (rc code) {
	defer guard(msg, &rc)
	s := stationOf(h, index) // a handle does not end while one of its loans has FAILED
	s.Lock()
	cause := s.loan.writeOff(s.host)
	s.calls++
	s.Unlock()
	defer s.leave()
	defer s.passTurn()
	switch cause {
	case C.VANISHED_INSIDE:
		return result(msg, s.host.Break(errVanished))
	case C.VANISHED:
		return result(msg, s.host.Fail(errVanished))
	}
	return result(msg, s.host.Fail(errStrayWord))
}

// These are what Go would have raised where the front failed.
var (
	errVanished = fmt.Errorf("%w: part of it vanished while in use, through truncation, a full disk or a media error; "+
		"stop its users and run pmlock check", locks.ErrTruncated)
	errStrayWord = fmt.Errorf("%w: a word names a slot or node that does not exist; "+
		"stop the pool's users and run pmlock repair", locks.ErrDamaged)
)
