package locks

import (
	"context"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

type mutexHidden = host.Hidden[host.Mutex[Grant]]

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
	if !h.mu.local.tryEnter() {
		if h.mu.local.state.Load() == localShut || h.mu.me.life.Err() != nil {
			return host.Progress[Grant]{Err: h.mu.refusal(nil)}
		}
		return host.Progress[Grant]{Err: host.ErrLocallyLocked}
	}
	return h.progress(func() (bool, error) {
		if !shared && h.mu.request.Fast(mode) {
			return false, nil
		}
		h.mu.request.Begin(mode, try)
		h.mu.request.SkipSpin()
		return h.step()
	})
}

func (h hostMutex) Resume() host.Progress[Grant] { return h.progress(h.step) }

func (h hostMutex) step() (asleep bool, err error) { return h.mu.step(context.Background()) }

func (h hostMutex) GiveUp(reason error) error {
	_, err := h.mu.endCall(reason, fault.Try(h.mu.request.GiveUp))
	return err
}

func (h hostMutex) Refusal(reason error) error { return h.mu.refusal(reason) }

// progress takes a step, and ends the call unless it must sleep.
func (h hostMutex) progress(step func() (asleep bool, err error)) (p host.Progress[Grant]) {
	var asleep bool
	var refused error
	fatal := fault.Try(func() { asleep, refused = step() })
	if asleep {
		p.Sleep = h.futexWait(h.mu.request.Sleep)
	} else {
		p.Grant, p.Err = h.mu.endCall(refused, fatal)
	}
	return p
}

func (h hostMutex) futexWait(n mem.Sleep) host.Sleep {
	return host.Sleep{Word: h.mu.mem.Futex(n.Bell), Expect: n.Expect, For: n.For}
}

func (h hostMutex) JoinCondition() (round uint64, held bool, err error) {
	if err := h.mu.mayWait(); err != nil {
		return 0, false, err
	}
	r, err := h.mu.joinCondition()
	return uint64(r.id), true, err
}

func (h hostMutex) StepCondition(round uint64) (host.Sleep, error) {
	sleep, asleep, err := h.mu.stepCondition(wait.Round(round))
	if !asleep {
		return host.Sleep{}, err
	}
	return h.futexWait(sleep), nil
}

func (h hostMutex) LeaveCondition(round uint64, holds bool) {
	h.mu.leaveCondition(wait.Round(round), holds)
}
