package locks

import (
	"context"
	"sync/atomic"
	"time"
)

// gate lets one goroutine at a time use a Mutex's slot. Unlike a sync.Mutex its
// waits can be cancelled, and it knows a call in progress from a lock that is
// held, so that Close can wait for the one and not for the other.
//
//	open --Lock--> busy --granted--> held --Unlock--> busy --> open
//	open, held --Close--> shut
type gate struct {
	state   atomic.Uint32
	waiters atomic.Int32
	line    chan struct{} // full while one waiter is at the front; the rest queue on it in order
	opened  chan struct{} // tells that waiter to look again
}

const (
	gateOpen uint32 = iota
	gateBusy
	gateHeld
	gateShut
)

func (g *gate) init() {
	g.line, g.opened = make(chan struct{}, 1), make(chan struct{}, 1)
}

// tryEnter does not overtake goroutines that wait.
func (g *gate) tryEnter() bool {
	return g.waiters.Load() == 0 && g.state.CompareAndSwap(gateOpen, gateBusy)
}

// enter returns false if either context ends first.
func (g *gate) enter(ctx, life context.Context) bool {
	if life.Err() != nil {
		return false
	}
	g.waiters.Add(1)
	defer g.waiters.Add(-1)
	select {
	case g.line <- struct{}{}:
		defer func() { <-g.line }()
	case <-ctx.Done():
		return false
	case <-life.Done():
		return false
	}
	for !g.state.CompareAndSwap(gateOpen, gateBusy) {
		select {
		case <-g.opened:
		case <-ctx.Done():
			return false
		case <-life.Done():
			return false
		}
	}
	return true
}

func (g *gate) hold() { g.state.Store(gateHeld) }

// resume claims a held gate for the call that will release it.
func (g *gate) resume() bool { return g.state.CompareAndSwap(gateHeld, gateBusy) }

func (g *gate) leave() {
	g.state.Store(gateOpen)
	if g.waiters.Load() != 0 {
		select {
		case g.opened <- struct{}{}:
		default:
		}
	}
}

// shut waits for a call in progress, which the caller has told to stop. It polls
// to keep the cost off every Lock.
func (g *gate) shut() {
	g.waiters.Add(1) // or a loop of Lock and Unlock would keep the gate busy
	for {
		if s := g.state.Load(); s != gateBusy && g.state.CompareAndSwap(s, gateShut) {
			return
		}
		time.Sleep(50 * time.Microsecond)
	}
}
