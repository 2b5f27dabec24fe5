package main

// #include "bridge.h"
import "C"

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/locks"
)

//export goTell
func goTell(msg *message, h cHandle, index C.uint, order C.int) (rc code) {
	defer guard(msg, &rc)
	s := mutexOf(h, index)
	if s == nil {
		return staleParticipant(msg)
	}
	switch order { // these have no use for what is lent
	case C.SIGNAL:
		return result(msg, s.mu.Signal())
	case C.BROADCAST:
		return result(msg, s.mu.Broadcast())
	case C.READ_UNLOCK:
		return result(msg, s.mu.RUnlock())
	}
	s.enter()
	defer s.leave()
	defer s.wakeNext()
	switch order {
	case C.ABANDON:
		return result(msg, s.mu.Abandon())
	case C.ROLL_BACK:
		return result(msg, s.mu.Rollback())
	case C.DOWNGRADE:
		return result(msg, s.mu.Downgrade())
	}
	return result(msg, s.mu.Unlock())
}

//export goReportFailure
func goReportFailure(msg *message, h cHandle, index C.uint, address C.uintptr_t, unlocking C.int) (rc code) {
	defer guard(msg, &rc)
	s := mutexOf(h, index) // a handle does not end while one of its loans has FAILED
	s.Lock()
	cause := s.loan.writeOff(s.host)
	s.calls++
	s.Unlock()
	defer s.leave()
	defer s.wakeNext()
	err := errStrayWord
	if cause != C.DAMAGED {
		err = fault.Caught(faultAt(address))
	}
	switch {
	case cause == C.VANISHED_INSIDE:
		return result(msg, s.host.Break(err))
	case unlocking != 0:
		return result(msg, s.host.FailUnlock(err))
	}
	return result(msg, s.host.Fail(err))
}

// faultAt and errStrayWord are what Go would have met where the front failed.
type faultAt uintptr

func (f faultAt) Addr() uintptr { return uintptr(f) }

var errStrayWord = fmt.Errorf("%w: a word names a slot or node that does not exist; "+
	"stop the pool's users and run pmlock repair", locks.ErrDamaged)
