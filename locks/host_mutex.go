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

func (h hostMutex) Begin(try bool) host.Progress[Grant] {
	if !h.mu.turn.tryEnter() {
		if h.mu.turn.state.Load() == turnShut || h.mu.me.life.Err() != nil {
			return host.Progress[Grant]{Err: h.mu.refusal(nil)}
		}
		return host.Progress[Grant]{Err: host.ErrTurnTaken}
	}
	return h.progress(h.mu.begin(context.Background(), wait.Exclusive, try))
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
		p.Nap = host.Nap{Word: mu.me.pool.mem.Futex(nap.Bell), Expect: nap.Expect, For: nap.For}
	} else {
		p.Grant, p.Err = mu.conclude(e)
	}
	return p
}
