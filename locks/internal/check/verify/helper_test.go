//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// futileRounds is how often helpers may try, with no user getting anywhere,
// before the wait counts as a deadlock.
const futileRounds = 6

// helper is the help that a sleeping waiter gives on each tick. It runs whenever
// all users are stuck, and a few times at any moment.
func (r *poolRun) helper(p *sim.Proc) {
	stuck := func(w *sim.World) bool {
		waiting := false
		for u := mem.ID(1); u <= mem.ID(r.users); u++ {
			if w.Enabled(u) || w.Draining(u) {
				return false
			}
			waiting = waiting || w.Get(r.stage.Of(u)) >= attached && w.Get(r.left.Of(u)) != 0
		}
		for h := mem.ID(r.users + 1); h <= mem.ID(r.users+r.helpers); h++ {
			if _, label := w.Next(h); label != helps {
				return false
			}
		}
		return waiting
	}
	me := p.ID
	p.Idle(helps, func(w *sim.World) bool {
		return r.anyOpen(w) && w.Get(r.eagerLeft) != 0 || w.Get(r.futile) < futileRounds && stuck(w)
	}, func(w *sim.World) uint64 {
		if w.Get(r.eagerLeft) != 0 {
			w.Set(r.eagerLeft, w.Get(r.eagerLeft)-1)
		} else {
			w.Set(r.futile, w.Get(r.futile)+1)
		}
		w.Set(r.stage.Of(me), opened)
		return 0
	})
	r.mutex.Help(p.Impatient, 0, rights{r, p})
	p.Note("has helped", func(w *sim.World) uint64 {
		w.Set(r.stage.Of(me), closed)
		return 0
	})
}

const helps = "starts to help"

// rights implements mutex.Rights.
type rights struct {
	*poolRun
	p *sim.Proc
}

func (r rights) Drive(i mem.ID, f func()) {
	me := r.p.ID
	got := r.p.Do("tries for the right to drive", func(w *sim.World) uint64 {
		if w.Get(r.driver.Of(i)) != 0 {
			return 0
		}
		w.Set(r.driver.Of(i), uint64(me))
		return 1
	})
	if got != 0 {
		f()
		r.p.Do("gives up the right to drive", func(w *sim.World) uint64 {
			w.EnterKernel(me)
			w.Set(r.driver.Of(i), 0)
			return 0
		})
	}
}

// Recover has one mutex to see to, which the takeover's Abandon would roll back anyway.
func (r rights) Recover(i mem.ID) bool {
	if r.ledger != nil {
		r.state.RecoverAll(r.p.Impatient, i)
	}
	return true
}

func (r rights) Forfeits(record mutex.Record, name string, sequence uint64) bool {
	return r.p.Do("asks if the holder forfeits", func(w *sim.World) uint64 {
		occupant := w.Get(r.seat.Of(record.Holder()))
		if alive := occupant != 0 && w.Get(r.driver.Of(record.Holder())) == occupant; alive || name != "" && !r.takeOver {
			return 0
		}
		// The verdict frees the section only if it is about the death that it is kept for.
		if r.takeOver && r.mutex.Record(w.View()).Entry() == record && r.mutex.Sequence(w.View()) == sequence {
			w.Set(r.oracle.kept, 0)
		}
		return 1
	}) != 0
}
