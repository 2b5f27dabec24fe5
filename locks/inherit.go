package locks

import (
	"context"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// inherit deals with what the slot's last occupant left, on every mutex. Each
// request must move on by itself: we may never ask for that mutex.
func (me *Participant) inherit(_ bool) {
	p := me.pool
	var queued []int
	for index := range me.mutexes {
		x := p.state.Mutex(index)
		switch {
		case x.Record(p.mem).Holder() == me.slot:
			// Until we call Lock, others count this holder as dead.
			me.Mutex(index).dormant.Store(true)
			must(me.fd.Unlock(poolfile.Own(me.slot, index, 1)))
		case x.Queue.Pending(p.mem, me.slot) && !x.Queue.Drain(p.mem, me.slot):
			queued = append(queued, index)
		}
	}
	// Finishers start last, and from inside the gate: one that fails closes the
	// participant, and so may the pool's Close.
	for _, index := range queued {
		mu := me.Mutex(index)
		if !mu.gate.tryEnter() {
			fault.Raise(context.Cause(me.life))
		}
		mu.finishLater()
		mu.gate.leave()
	}
}
