//go:build sim

package verify

import (
	"errors"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// user makes the calls that package locks makes for a participant, one a round.
func (r *poolRun) user(p *sim.Proc) {
	me := p.ID
	const slotShift, keptBit = 8, 1 << 7
	where := p.Idle(goesOn, func(w *sim.World) bool {
		return w.Get(r.left.Of(me)) != 0 && (!r.damaged || w.Get(r.repaired) != 0)
	}, func(w *sim.World) uint64 {
		w.Set(r.futile, 0)
		where := w.Get(r.stage.Of(me)) | w.Get(r.slot.Of(me))<<slotShift
		if w.Get(r.stage.Of(me)) == attached {
			if r.watch.begin(w, me); w.Get(r.oracle.kept) == uint64(me) {
				where |= keptBit
			}
		}
		return where
	})
	switch i := mem.ID(where >> slotShift); where & (keptBit - 1) {
	case closed:
		// Only the slot table can give an anonymous user another life.
		switch {
		case r.anonymous&bit(me) != 0 && r.slots == 0, r.mortal&bit(me) != 0 && p.Choose(2) == 0:
			r.set(p, "never comes back", r.left.Of(me), 0)
		case r.open:
			r.openPool(p)
		default:
			r.attach(p)
		}
	case opened:
		r.attach(p)
	case seated:
		r.settle(p, i)
	case attached:
		r.lock(p, i, where&keptBit != 0)
	case holding:
		r.unlock(p, i)
	}
}

func (r *poolRun) set(p *sim.Proc, label string, g sim.Ghost, v uint64) {
	p.Note(label, func(w *sim.World) uint64 {
		w.Set(g, v)
		w.Set(r.futile, 0)
		return 0
	})
}

func (r *poolRun) take(w *sim.World, p, i mem.ID) {
	w.Set(r.seat.Of(i), uint64(p))
	w.Set(r.driver.Of(i), uint64(p))
	w.Set(r.slot.Of(p), uint64(i))
}

// seats implements state.Seats.
type seats struct {
	*poolRun
	p *sim.Proc
}

func (s seats) Take(i mem.ID) bool {
	me := s.p.ID
	return s.p.When("tries for a slot", func(w *sim.World) bool {
		return w.Get(s.seat.Of(i)) != 0 || w.Get(s.driver.Of(i)) == 0
	}, func(w *sim.World) uint64 {
		if w.Get(s.seat.Of(i)) != 0 {
			return 0
		}
		s.take(w, me, i)
		return 1
	}) != 0
}

func (s seats) Leave(i mem.ID) {
	me := s.p.ID
	s.p.Do("leaves the slot", func(w *sim.World) uint64 {
		w.EnterKernel(me)
		w.Set(s.seat.Of(i), 0)
		w.Set(s.driver.Of(i), 0)
		return 0
	})
}

func (r *poolRun) attach(p *sim.Proc) {
	me, i, m := p.ID, p.ID, p.Mem
	if r.slots == 0 {
		seats{r, p}.Take(i)
	} else {
		r.enterGate(p)
		err := fault.Try(func() { i, _ = r.state.Seat(m, r.oracle.names[me-1], seats{r, p}) })
		if errors.Is(err, fault.ErrNoSlots) {
			p.Do("finds no slot, and ends", func(w *sim.World) uint64 {
				w.EnterKernel(me)
				r.die(w, me)
				w.Set(r.left.Of(me), 0)
				if w.Get(r.oracle.kept) == uint64(me) {
					w.Failf("re-entry: p%d's slot was given away", me)
				}
				return 0
			})
			return
		} else if err != nil {
			fault.Raise(err)
		}
		r.set(p, "leaves the gate", r.gate, 0)
	}
	switch {
	case r.direct:
		r.recover(p, i)
		return
	case r.mutex.Record(m).Holder() == i:
		slot := i
		p.Do("gives up the right to drive", func(w *sim.World) uint64 {
			w.EnterKernel(me)
			w.Set(r.driver.Of(slot), 0)
			return 0
		})
	case r.mutex.Queue.Pending(m, i):
		r.mutex.Queue.Drain(p.Impatient, i)
	}
	r.set(p, "is attached", r.stage.Of(me), seated)
}

// settle is the start of a participant's first Lock.
func (r *poolRun) settle(p *sim.Proc, i mem.ID) {
	me := p.ID
	p.When("takes the right to drive", func(w *sim.World) bool {
		return w.Get(r.driver.Of(i)) == 0 || w.Get(r.driver.Of(i)) == uint64(me)
	}, func(w *sim.World) uint64 {
		r.take(w, me, i)
		return 0
	})
	r.recover(p, i)
}

func (r *poolRun) recover(p *sim.Proc, i mem.ID) {
	p.Bounded("Recover", stepsFor(r.levels), func() { r.mutex.Queue.Recover(p.Mem, i) })
	r.set(p, "has recovered", r.stage.Of(p.ID), attached)
}

func (r *poolRun) lock(p *sim.Proc, i mem.ID, reentry bool) {
	me, m := p.ID, p.Mem
	var grant mutex.Grant
	granted := false
	switch {
	case reentry:
		p.Bounded("re-entry", stepsFor(r.levels)+r.state.Header.JournalSize, func() { grant, granted = r.mutex.Lock(m, i) })
	case r.impatient && p.Choose(2) == 1:
		if grant, granted = r.mutex.Lock(p.Impatient, i); granted {
			break
		}
		// It gives up. Either a helper sees the request through, or the next Lock does.
		if p.Choose(2) == 1 {
			p.Note("gives up", func(*sim.World) uint64 { return 0 })
			r.mutex.Queue.Drain(m, i)
			r.finishPassage(p)
			return
		}
		r.mutex.Queue.Recover(m, i)
		fallthrough
	default:
		grant, granted = r.mutex.Lock(m, i)
	}
	if !granted {
		p.Failf("Lock returned without the lock")
	}
	told := grant
	p.Note(enters, func(w *sim.World) uint64 {
		r.oracle.granted(w, me, told)
		r.watch.served(w, me)
		w.Set(r.stage.Of(me), holding)
		return 0
	})
	if r.ledger != nil {
		r.transact(p, i, grant)
	}
}

func (r *poolRun) unlock(p *sim.Proc, i mem.ID) {
	me := p.ID
	abandon, label, leave := false, "calls Unlock", r.mutex.Unlock
	if r.impatient && p.Choose(2) == 1 {
		abandon, label, leave = true, "calls Abandon", r.mutex.Abandon
	}
	p.Note(label, func(w *sim.World) uint64 {
		r.oracle.leaving(w, me, abandon)
		return 0
	})
	p.Bounded("Exit", stepsFor(r.levels), func() { leave(p.Mem, i) })
	r.finishPassage(p)
}

func (r *poolRun) finishPassage(p *sim.Proc) {
	me := p.ID
	p.Note("has left", func(w *sim.World) uint64 {
		r.oracle.left(w, me)
		r.watch.end(w, me)
		w.Set(r.futile, 0)
		w.Set(r.stage.Of(me), attached)
		if w.Set(r.left.Of(me), w.Get(r.left.Of(me))-1); w.Get(r.left.Of(me)) == 0 && (r.slots != 0 || r.open) {
			w.EnterKernel(me)
			r.die(w, me) // it closes, and frees its slot
		}
		return 0
	})
}
