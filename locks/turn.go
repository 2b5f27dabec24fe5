package locks

import (
	"context"
	"sync/atomic"
	"time"
)

// turn lets one goroutine at a time use a Mutex's slot. Unlike a sync.Mutex its
// waits can be cancelled, and it knows a call in progress from a lock that is
// held, so that Close can wait for the one and not for the other.
//
//	open --Lock--> busy --granted--> held --Unlock--> resumed --> open
//	open, held --Close--> shut
type turn struct {
	state   atomic.Uint32
	waiters atomic.Int32
	line    chan struct{} // full while one waiter is at the front; the rest queue on it in order
	opened  chan struct{} // tells that waiter to look again
}

const (
	turnOpen uint32 = iota
	turnBusy
	turnHeld
	turnShut
	turnResumed // busy, in a call that waits for no other process
)

// turnPoll is how often a goroutine looks at a turn that may end without telling it.
const turnPoll = 50 * time.Microsecond

func (t *turn) init() {
	t.line, t.opened = make(chan struct{}, 1), make(chan struct{}, 1)
	t.state.Store(turnOpen)
}

// tryEnter does not overtake goroutines that wait.
func (t *turn) tryEnter() bool {
	return t.waiters.Load() == 0 && t.state.CompareAndSwap(turnOpen, turnBusy)
}

// enter returns false if the turn is shut, or either context ends first.
func (t *turn) enter(ctx, life context.Context) bool {
	if life.Err() != nil || t.state.Load() == turnShut {
		return false
	}
	t.waiters.Add(1)
	defer t.waiters.Add(-1)
	select {
	case t.line <- struct{}{}:
		defer func() { <-t.line }()
	case <-ctx.Done():
		return false
	case <-life.Done():
		return false
	}
	for !t.state.CompareAndSwap(turnOpen, turnBusy) {
		var poll <-chan time.Time
		if s := t.state.Load(); s == turnResumed || s == turnOpen {
			poll = time.After(turnPoll)
		}
		select {
		case <-poll:
		case <-t.opened:
		case <-ctx.Done():
			return false
		case <-life.Done():
			return false
		}
	}
	return true
}

func (t *turn) hold() { storeRelease(&t.state, turnHeld) }

// resume claims a held turn for the call that will release it.
func (t *turn) resume() bool { return t.state.CompareAndSwap(turnHeld, turnResumed) }

func (t *turn) leave() {
	t.state.Store(turnOpen)
	t.announce()
}

// release is leave for a turn that was resumed. It saves a locked instruction, so it
// may miss a goroutine that has begun to wait since resume. Those poll.
func (t *turn) release() {
	storeRelease(&t.state, turnOpen)
	t.announce()
}

func (t *turn) announce() {
	if t.waiters.Load() != 0 {
		select {
		case t.opened <- struct{}{}:
		default:
		}
	}
}

// shut waits for a call in progress, which the caller has told to stop. It polls
// to keep the cost off every Lock. With spareHolder set it leaves a held turn as it
// is, and returns false.
func (t *turn) shut(spareHolder bool) bool {
	t.waiters.Add(1) // or a loop of Lock and Unlock would keep the turn busy
	for {
		switch s := t.state.Load(); {
		case s == turnHeld && spareHolder:
			return false
		case s != turnBusy && s != turnResumed && t.state.CompareAndSwap(s, turnShut):
			return true
		}
		time.Sleep(turnPoll)
	}
}
