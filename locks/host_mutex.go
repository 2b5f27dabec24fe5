package locks

import (
	"context"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

type mutexHatch = host.Hatch[host.Mutex[Grant]]

// hostMutex implements host.Mutex.
type hostMutex struct{ mu *Mutex }

func (h hostMutex) Read() (p host.Progress[Grant], over bool) {
	if p.Grant, over, p.Err = h.mu.read(); !over && p.Err == nil {
		p.Err = h.mu.mayRead()
	}
	return p, over || p.Err != nil
}

func (h hostMutex) Begin(shared, try bool) host.Progress[Grant] {
	mode := wait.Exclusive
	if shared {
		if p, over := h.Read(); over {
			return p
		}
		mode = wait.Shared
	}
	if !h.mu.turn.tryEnter() {
		if h.mu.turn.state.Load() == turnShut || h.mu.me.life.Err() != nil {
			return host.Progress[Grant]{Err: h.mu.refusal(nil)}
		}
		return host.Progress[Grant]{Err: host.ErrTurnTaken}
	}
	return h.progress(h.mu.begin(context.Background(), mode, try))
}

func (h hostMutex) Resume() host.Progress[Grant] {
	return h.progress(h.mu.resume(context.Background(), true))
}

func (h hostMutex) GiveUp(reason error) error {
	return h.progress(ending{stop: reason, fatal: fault.Try(h.mu.request.GiveUp)}).Err
}

func (h hostMutex) Refusal(reason error) error { return h.mu.refusal(reason) }

func (h hostMutex) progress(e ending) (p host.Progress[Grant]) {
	if mu := h.mu; e.asleep() {
		nap := mu.request.Nap
		p.Nap = host.Nap{Word: mu.mem.Futex(nap.Bell), Expect: nap.Expect, For: nap.For}
	} else {
		p.Grant, p.Err = mu.conclude(e)
	}
	return p
}

func (h hostMutex) JoinCondition() (round uint64, held bool, err error) {
	if err := h.mu.mayWait(); err != nil {
		return 0, false, err
	}
	r, err := h.mu.joinCondition()
	return uint64(r.id), true, err
}

func (h hostMutex) StepCondition(round uint64) (host.Nap, error) {
	nap, asleep, err := h.mu.stepCondition(wait.Round(round))
	if !asleep {
		return host.Nap{}, err
	}
	return host.Nap{Word: h.mu.mem.Futex(nap.Bell), Expect: nap.Expect, For: nap.For}, nil
}

func (h hostMutex) LeaveCondition(round uint64, holds bool) {
	h.mu.leaveCondition(wait.Round(round), holds)
}
