package locks

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/lockorder"
)

// concurrentCalls counts the uses of a Mutex's slot that need no local lock, so that Close can wait
// for them.
type concurrentCalls struct {
	count  atomic.Int32
	barred atomic.Bool

	shutting lockorder.Mutex[lockorder.Readers]
	over     bool // the slot may be another's by now
}

// begin starts a call, or returns false.
func (v *concurrentCalls) begin() bool {
	if v.count.Add(1); v.barred.Load() {
		v.end()
		return false
	}
	return true
}

func (v *concurrentCalls) end() { v.count.Add(-1) }

// bar returns once the last call is over.
func (v *concurrentCalls) bar() {
	for v.barred.Store(true); v.count.Load() != 0; {
		time.Sleep(localPoll)
	}
}

// concurrently runs f on the slot, outside the local lock. An error in it is fatal.
func (mu *Mutex) concurrently(f func()) error {
	if !mu.concurrent.begin() {
		return mu.refusal(nil)
	}
	err := fault.Try(f)
	if mu.concurrent.end(); err != nil {
		return mu.afterConcurrentCall(err)
	}
	return nil
}

// shutConcurrentCalls ends all concurrent calls and waits on the condition, and bars new readers. Unless
// spareReaders is set it also ends those that are inside. It reports whether none are.
func (mu *Mutex) shutConcurrentCalls(spareReaders bool) bool {
	v := &mu.concurrent
	v.bar()
	v.shutting.Lock()
	defer v.shutting.Unlock()
	if v.over {
		return true
	}
	m, slot, reading := mu.mem, mu.slot, false
	// If the page has vanished so have the readers, and a sleeper times out.
	_ = fault.Try(func() {
		mu.condition.shared.Evict()
		if reading = mu.room.Readers.Bar(m, slot, mu.tag) && spareReaders; !reading {
			mu.room.Readers.Wipe(m, slot)
		}
	})
	if v.over = !reading; v.over {
		mu.enrolled.Store(false)
	}
	return v.over
}

// afterConcurrentCall follows a concurrent call that met a fatal error, or that followed one.
func (mu *Mutex) afterConcurrentCall(err error) error {
	if err != nil {
		mu.me.fail(err)
	}
	return about(mu.me.pool.path, errors.Join(err, mu.me.closeUnlessHolding()))
}
