package locks

import (
	"context"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

var _ host.Sharing[Grant] = hostMutex{}

func (h hostMutex) BeginRead(try bool) host.Progress[Grant] {
	mu := h.mu
	sequence, ok, err := mu.read()
	if !ok && err == nil {
		err = mu.mayRead()
	}
	switch {
	case ok || err != nil:
		return host.Progress[Grant]{Grant: Grant{Sequence: sequence}, Err: err}
	case !mu.turn.tryEnter():
		return host.Progress[Grant]{Err: mu.refusal(ErrBusy)}
	}
	return h.progress(mu.begin(context.Background(), wait.Shared, try))
}

func (h hostMutex) JoinCondition() (uint64, error) {
	r, err := h.mu.joinCondition()
	return uint64(r.id), err
}

func (h hostMutex) StepCondition(round uint64) (host.Nap, error) {
	nap, asleep, err := h.mu.stepCondition(wait.Round(round))
	if !asleep {
		return host.Nap{}, err
	}
	return host.Nap{Word: h.mu.me.pool.mem.Futex(nap.Bell), Expect: nap.Expect, For: nap.For}, nil
}

func (h hostMutex) LeaveCondition(round uint64, holds bool) {
	h.mu.leaveCondition(wait.Round(round), holds)
}
