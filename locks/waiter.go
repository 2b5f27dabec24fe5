package locks

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

const (
	// spins is how often a waiter polls before it sleeps: some microseconds, about
	// what a sleep and a wake-up cost.
	spins = 300

	// A sleeper wakes to look for dead slots after firstTick, and then ever less
	// often. lastTick bounds both the delay that a death causes and the CPU that a
	// long wait takes.
	firstTick = 2 * time.Millisecond
	lastTick  = 16 * time.Millisecond

	// tryGrace is how long TryLock waits while the mutex has no holder.
	tryGrace = 10 * time.Millisecond
)

// errRetry stops a wait so that the request recovers and goes on.
var errRetry = errors.New("retry")

// waiter is how a Mutex waits: it spins, sleeps, and helps the dead. It belongs
// to the call inside the gate, or to the finisher.
type waiter struct {
	mu         *Mutex
	ctx        context.Context
	try        bool
	background bool
	stop       error // why the last wait was stopped
	progress   progress

	nudged   atomic.Bool
	bellMu   sync.Mutex
	sleeping *mem.Bell
}

func (w *waiter) begin(ctx context.Context, try bool) { w.ctx, w.try, w.background = ctx, try, false }

// Wait implements mem.Waiter.
func (w *waiter) Wait(b mem.Bell) bool {
	if b.Spin(spins) {
		return true
	}
	defer w.listen(b)()
	if w.try {
		return w.waitForHandOver(b)
	}
	mu, m := w.mu, w.mu.me.pool.mem
	w.progress.moved(mu.shared.Sequence(m))
	for tick := firstTick; w.sleep(b, tick); tick = min(2*tick, lastTick) {
		if b.Rung() {
			return true
		}
		// While one holder stays, no dead waiter can be what we are waiting for.
		if !w.progress.moved(mu.shared.Sequence(m)) && mu.shared.Record(m).Holder() != 0 {
			mu.takeOver()
		} else {
			mu.help()
		}
		if w.stop = w.diagnose(); w.stop != nil {
			return false
		}
	}
	if w.background || mu.me.life.Err() != nil {
		return false
	}
	mu.help() // or callers with short deadlines would never get past a death
	return b.Rung()
}

// waitForHandOver is TryLock's wait.
func (w *waiter) waitForHandOver(b mem.Bell) bool {
	for start := time.Now(); ; {
		w.mu.help()
		if b.Rung() {
			return true
		}
		if w.mu.shared.Record(w.mu.me.pool.mem).Holder() != 0 || time.Since(start) > tryGrace {
			w.stop = ErrBusy
			return false
		}
		if !w.sleep(b, tryGrace/50) {
			return false
		}
	}
}

// sleep blocks for at most d. It returns false, and sets stop, if the wait is over.
func (w *waiter) sleep(b mem.Bell, d time.Duration) bool {
	w.nudged.Store(false)
	if w.stopped() {
		return false
	}
	b.Sleep(d, &w.nudged)
	return b.Rung() || !w.stopped()
}

func (w *waiter) stopped() bool {
	if w.stop = w.ctx.Err(); w.stop == nil {
		w.stop = w.mu.me.life.Err()
	}
	return w.stop != nil
}

// listen lets cancellation and Close cut short sleeps on b, until its result is called.
func (w *waiter) listen(b mem.Bell) (done func()) {
	w.setSleeping(&b)
	unhook := func() bool { return true }
	if w.ctx.Done() != nil {
		unhook = context.AfterFunc(w.ctx, w.nudge)
	}
	return func() {
		unhook()
		w.setSleeping(nil)
	}
}

func (w *waiter) setSleeping(b *mem.Bell) {
	w.bellMu.Lock()
	defer w.bellMu.Unlock()
	w.sleeping = b
}

// nudge makes a sleeper look at its contexts. Any goroutine may call it.
func (w *waiter) nudge() {
	w.nudged.Store(true)
	w.bellMu.Lock()
	defer w.bellMu.Unlock()
	if w.sleeping != nil {
		_ = fault.Try(w.sleeping.Nudge) // if the page has vanished, the sleeper finds that too
	}
}
