//go:build sim

package verify

import (
	"encoding/binary"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

func (r *poolRun) anyOpen(w *sim.World) bool {
	for p := mem.ID(1); p <= r.watch.procs; p++ {
		if w.Get(r.stage.Of(p)) != closed {
			return true
		}
	}
	return !r.open
}

// What an opener finds at the gate.
const (
	alone = 1 << iota
	unmade
	inPlace
	bootShift = iota
)

func (r *poolRun) enterGate(p *sim.Proc) uint64 {
	me := p.ID
	return p.When("enters the gate", func(w *sim.World) bool { return w.Get(r.gate) == 0 }, func(w *sim.World) uint64 {
		w.Set(r.gate, uint64(me))
		found := r.session(w).Boot << bootShift
		if !r.anyOpen(w) {
			found |= alone
		}
		if r.create && r.checkMedium(w) {
			found |= unmade
		}
		if r.persistence == format.EveryStep && r.state.Coherent(w.View(), r.session(w)) {
			found |= inPlace
		}
		return found
	})
}

// openPool makes the calls that package poolfile makes.
func (r *poolRun) openPool(p *sim.Proc) {
	me, m := p.ID, p.Mem
	found := r.enterGate(p)
	session := format.Session{File: 1, Boot: found >> bootShift}
	if found&unmade != 0 {
		format.Mark(m)
		format.Publish(m, r.state.Header)
	}
	format.Adopt(m)
	rebuilds := found&(alone|inPlace) == alone
	if rebuilds {
		r.state.Start(m, session)
	}
	p.Do("has opened the pool", func(w *sim.World) uint64 {
		if found&(alone|inPlace) == alone|inPlace {
			// Start then reads every word, with nobody else about, and stores only
			// the boot. One step on a copy does for that.
			if err := fault.Try(func() { r.state.Start(w.Copy(), session) }); err != nil {
				w.Failf("p%d cannot open the pool: %v", me, err)
			}
		}
		if rebuilds {
			w.Set(r.built, 1)
		}
		w.Set(r.exists, 1)
		w.EnterKernel(me)
		w.Set(r.gate, 0)
		w.Set(r.stage.Of(me), opened)
		return 0
	})
}

// repairer runs Repair once, when nobody has the pool open.
func (r *poolRun) repairer(p *sim.Proc) {
	me := p.ID
	boot := p.Idle("starts to repair", func(w *sim.World) bool {
		return w.Get(r.repaired) == 0 && w.Get(r.gate) == 0 && !r.anyOpen(w)
	}, func(w *sim.World) uint64 {
		w.Set(r.gate, uint64(me))
		return r.session(w).Boot
	})
	r.state.Repair(p.Mem, format.Session{File: 1, Boot: boot})
	p.Do("has repaired", func(w *sim.World) uint64 {
		w.Set(r.repaired, 1)
		w.EnterKernel(me)
		w.Set(r.gate, 0)
		return 0
	})
}

// checkMedium fails unless the medium is a pool, or one may still be created on
// it, which it reports.
func (r *poolRun) checkMedium(w *sim.World) (creatable bool) {
	var raw []byte
	blank := true
	for a := range format.End {
		raw, blank = binary.LittleEndian.AppendUint64(raw, w.Word(a)), blank && w.Word(a) == 0
	}
	if blank || format.Unfinished(raw) {
		if w.Get(r.exists) != 0 {
			w.Failf("creation: a pool that was opened is unfinished again")
		}
		return true
	}
	if h, err := format.Decode(raw); err != nil || h != r.state.Header {
		w.Failf("creation: the medium is neither blank, unfinished nor our pool: %v", err)
	}
	return false
}

// checkNames fails if a failure has left a mixture of two names.
func (r *poolRun) checkNames(w *sim.World) {
	if r.slots == 0 || r.persistence == format.None {
		return
	}
	for i := mem.ID(1); i <= r.state.Slots(); i++ {
		if _, ok := r.state.Roster.Name(w.View(), i); !ok {
			w.Failf("names: slot %d's entry is torn", i)
		}
	}
}

// shippedCheck runs what `pmlock check` runs. No reachable state is damage.
func (r *poolRun) shippedCheck(w *sim.World) {
	if !r.check || w.Get(r.gate) != 0 {
		return
	}
	for p := mem.ID(1); p <= r.watch.procs; p++ {
		if w.Draining(p) {
			return
		}
	}
	m := w.View()
	if r.state.Forgotten(m, r.session(w)) {
		return
	}
	if err := fault.Try(func() { r.state.Check(m, r.state.Coherent(m, r.session(w))) }); err != nil {
		w.Failf("check: %v", err)
	}
}
