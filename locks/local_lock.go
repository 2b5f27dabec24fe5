package locks

import (
	"context"
	"sync/atomic"
	"time"
)

// localLock lets one goroutine at a time use a Mutex's slot. Unlike a sync.Mutex its
// waits can be cancelled, and it knows a call in progress from a lock that is
// held, so that Close can wait for the one and not for the other.
//
//	open --Lock--> busy --granted--> held --Unlock--> resumed --> open
//	open, held --Close--> shut
type localLock struct {
	state   atomic.Uint32
	waiters atomic.Int32
	line    chan struct{} // full while one waiter is at the front; the rest queue on it in order
	opened  chan struct{} // tells that waiter to look again
}

const (
	localOpen uint32 = iota
	localBusy
	localHeld
	localShut
	localResumed // busy, in a call that waits for no other process
)

// localPoll is how often a goroutine looks at a local lock that may end without telling it.
const localPoll = 50 * time.Microsecond

func (t *localLock) init() {
	t.line, t.opened = make(chan struct{}, 1), make(chan struct{}, 1)
	t.state.Store(localOpen)
}

// tryEnter does not overtake goroutines that wait.
func (t *localLock) tryEnter() bool {
	return t.waiters.Load() == 0 && t.state.CompareAndSwap(localOpen, localBusy)
}

// enter returns false if the local lock is shut, or either context ends first.
func (t *localLock) enter(ctx, life context.Context) bool {
	if life.Err() != nil || t.state.Load() == localShut {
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
	for !t.state.CompareAndSwap(localOpen, localBusy) {
		var poll <-chan time.Time
		if s := t.state.Load(); s == localResumed || s == localOpen {
			poll = time.After(localPoll)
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

func (t *localLock) hold() { storeRelease(&t.state, localHeld) }

// resume claims a held local lock for the call that will release it.
func (t *localLock) resume() bool { return t.state.CompareAndSwap(localHeld, localResumed) }

func (t *localLock) leave() {
	t.state.Store(localOpen)
	t.announce()
}

// release is leave for a local lock that was resumed. It saves a locked instruction, so it
// may miss a goroutine that has begun to wait since resume. Those poll.
func (t *localLock) release() {
	storeRelease(&t.state, localOpen)
	t.announce()
}

func (t *localLock) announce() {
	if t.waiters.Load() != 0 {
		select {
		case t.opened <- struct{}{}:
		default:
		}
	}
}

// shut waits for a call in progress, which the caller has told to stop. It polls
// to keep the cost off every Lock. With spareHolder set it leaves a held local lock as it
// is, and returns false.
func (t *localLock) shut(spareHolder bool) bool {
	t.waiters.Add(1) // or a loop of Lock and Unlock would keep the local lock busy
	for {
		switch s := t.state.Load(); {
		case s == localHeld && spareHolder:
			return false
		case s != localBusy && s != localResumed && t.state.CompareAndSwap(s, localShut):
			return true
		}
		time.Sleep(localPoll)
	}
}
