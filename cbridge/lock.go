package main

// #include "bridge.h"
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

// mutexOf returns nil if the handle is stale.
func mutexOf(h cHandle, index C.uint) *mutex {
	if me := participants.Get(uintptr(h)); me != nil {
		return me.mutex(int(index))
	}
	return nil
}

// request is a call that asks for a mutex.
//
//	outside --the front is not in a passage--> entered --first in line--> begun
type request struct {
	*mutex
	shared, try bool
	grant       *C.pmlock_grant
	// confirm, if set, follows a grant, which then comes without its barrier. After an error nothing is held.
	confirm func(locks.Grant) error

	entered, begun bool
	recalls        int   // that found a thread in a passage
	late           error // the deadline's, while it has its last try
}

type progress = host.Progress[locks.Grant]

const (
	// lineSleep only bounds a sleep that wakeNext ends.
	lineSleep = time.Hour
	// tryRecalls is how often a try waits for another thread's passage: about 10 ms in all.
	tryRecalls = 100
)

//export goAsk
func goAsk(msg *message, w *wait, h cHandle, index C.uint, kind C.int, out *C.pmlock_grant) (rc code) {
	defer guard(msg, &rc)
	r := request{mutex: mutexOf(h, index), grant: out}
	r.shared, r.try = kind == C.READ || kind == C.TRY_READ, kind == C.TRY_LOCK || kind == C.TRY_READ
	if r.mutex == nil {
		return staleParticipant(msg)
	}
	w.interruptible = cBool(r.me.pool.interruptible && !r.try)
	if kind == C.AWAIT_SIGNAL {
		return beginConditionWait(msg, w, r)
	}
	if rc = r.resume(msg, w, nil); rc != mustSleep {
		return rc
	}
	kept := r // only a call that sleeps is allocated
	return keep(w, &kept)
}

func (r *request) resume(msg *message, w *wait, giveUp error) code {
	p := r.advance(w, giveUp)
	if p.Sleep.Word != nil {
		return sleepOn(w, p.Sleep)
	}
	return granted(msg, r.grant, p.Grant, p.Err)
}

// advance takes the call to its end, or to its next sleep.
func (r *request) advance(w *wait, giveUp error) (p progress) {
	switch {
	case giveUp != nil && r.late == nil:
		p = r.giveUp(w, giveUp)
	case r.begun:
		p = r.host.Resume()
	default:
		p = r.begin(w)
	}
	if p.Sleep.Word != nil {
		return p
	}
	if p.Err == nil && r.confirm != nil {
		p.Err = r.confirm(p.Grant)
	}
	if r.entered {
		if p.Err != nil || r.shared {
			r.quitLine(bellOf(w))
			r.wakeNext()
		}
		r.leave()
	}
	if r.late != nil && errors.Is(p.Err, locks.ErrBusy) {
		p.Err = r.late
	}
	return p
}

// begin takes the call as far as it goes without the local lock.
func (r *request) begin(w *wait) (p progress) {
	bell := bellOf(w)
	p.Sleep = host.Sleep{Word: bell, For: recallPause}
	if r.entered = r.entered || r.tryEnter(); !r.entered {
		if r.shared {
			if read, over := r.host.Read(); over {
				return read
			}
		}
		if r.recalls++; r.try && r.recalls > tryRecalls {
			return progress{Err: r.host.Refusal(locks.ErrBusy)}
		}
		return p
	}
	// It looks again once it is in line, so that no wakeNext is missed.
	for _, join := range [...]bool{false, true} {
		if !r.lineUp(bell, join) {
			break
		}
		if p = r.beginFirstInLine(); p.Err != host.ErrLocallyLocked { //nolint:errorlint // it is never wrapped
			r.leaveLineBegun(bell, !r.shared)
			r.begun = true
			return p
		}
	}
	if r.try {
		return progress{Err: r.host.Refusal(locks.ErrBusy)}
	}
	if r.me.retired.Load() { // it is about to end, and nobody will pass the local lock
		return progress{Sleep: host.Sleep{Word: bell, For: recallPause}}
	}
	return progress{Sleep: host.Sleep{Word: bell, For: lineSleep}}
}

func (r *request) beginFirstInLine() progress {
	if r.confirm != nil {
		return r.host.BeginUnconfirmed(r.try)
	}
	return r.host.Begin(r.shared, r.try)
}

// giveUp ends the wait. At a deadline one try follows, since pthreads take a free mutex.
func (r *request) giveUp(w *wait, reason error) (p progress) {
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
	advice := "the data may need repair, which a writer's unlock declares done"
	if grant.RolledBack {
		advice = "what it protected has been put back"
	}
	return report(msg, syscall.EOWNERDEAD, "the mutex is granted, but "+whose+" did not finish its critical section; "+advice)
}
