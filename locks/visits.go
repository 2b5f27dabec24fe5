package locks

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/lockorder"
)

// visits counts the uses of a Mutex's slot that need no turn, so that Close can wait
// for them.
type visits struct {
	count  atomic.Int32
	barred atomic.Bool

	shutting lockorder.Mutex[lockorder.Readers]
	over     bool // the slot may be another's by now
}

// begin starts a visit, or returns false.
func (v *visits) begin() bool {
	if v.count.Add(1); v.barred.Load() {
		v.end()
		return false
	}
	return true
}

func (v *visits) end() { v.count.Add(-1) }

// bar returns once the last visit is over.
func (v *visits) bar() {
	for v.barred.Store(true); v.count.Load() != 0; {
		time.Sleep(turnPoll)
	}
}

// visit runs f on the slot, outside the turn. An error in it is fatal.
func (mu *Mutex) visit(f func()) error {
	if !mu.visits.begin() {
		return mu.refusal(nil)
	}
	err := fault.Try(f)
	if mu.visits.end(); err != nil {
		return mu.afterVisit(err)
	}
	return nil
}

// shutVisits ends all visits and waits on the condition, and bars new readers. Unless
// spareReaders is set it also ends those that are inside. It reports whether none are.
func (mu *Mutex) shutVisits(spareReaders bool) bool {
	v := &mu.visits
	v.bar()
	v.shutting.Lock()
	defer v.shutting.Unlock()
	if v.over {
		return true
	}
	m, slot, reading := mu.mem, mu.slot, false
	// If the page has vanished so have the readers, and a sleeper's nap runs out.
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

// afterVisit follows a visit that met a fatal error, or that followed one.
func (mu *Mutex) afterVisit(err error) error {
	if err != nil {
		mu.me.fail(err)
	}
	return about(mu.me.pool.path, errors.Join(err, mu.me.closeUnlessHolding()))
}
