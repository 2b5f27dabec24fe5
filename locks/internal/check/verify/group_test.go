//go:build sim

package verify

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// pair configures the harness for sections under two mutexes. Mutex n guards cell n of the
// data. User i has slot i, and helpers take over from whoever is dead.
type pair struct {
	name        string
	persistence format.Persistence
	sections    [][]sectionKind // for each user, those that it chooses among
	passages    uint64
	budget      sim.Budget

	anonymous, mortal uint64 // a bit for each user that has no name; that may never come back
	helpers           int
	eager             uint64 // rounds of help that may begin while users can still move
	fresh             bool   // the pool has never been opened
	brief             bool   // nobody comes back after power loss
}

const (
	both       = 2
	isAttached = "is attached"
)

type pairRun struct {
	pair
	state *state.State
	users int
	cells balances

	left, attached, owes sim.Ghost // per user; the last is a mask of the mutexes that it died holding
	driver, alive        sim.Ghost // per mutex and slot
	gate, boot, started  sim.Ghost // who opens the pool; power losses; one more than the boot of the last open
	eagerLeft, futile    sim.Ghost
	failures             sim.Ghost
}

func (c pair) scenario() *sim.Scenario {
	users := len(c.sections)
	header := format.Header{
		Version: format.Version, Size: 1 << 20, Slots: users, Mutexes: both, Persistence: c.persistence,
		DataSize: ledgerSize, JournalSize: ledgerJournal,
	}
	r := &pairRun{pair: c, users: users, state: state.NewShaped(header, shape(users, 2, 2), mem.Line)}
	var g sim.Ghosts
	r.left, r.attached, r.owes = g.Array(users), g.Array(users), g.Array(users)
	r.driver, r.alive = g.Array(both*users), g.Array(both*users)
	r.gate, r.boot, r.started, r.eagerLeft, r.futile, r.failures = g.One(), g.One(), g.One(), g.One(), g.One(), g.One()
	r.cells = newBalances(&g, mem.Addr(r.state.DataOffset()/mem.WordSize))
	var words atlas
	for n := range both {
		words.addLock(&r.state.Mutex(n).Queue, 2)
		words.name(r.cells.at(n), "data.", fmt.Sprint(n))
		journal, _ := r.state.Mutex(n).JournalPlace()
		words.name(journal, fmt.Sprintf("journal%d.", n), "epoch", "seal.sequence", "seal.length")
	}
	s := &sim.Scenario{
		Name: fmt.Sprintf("group-%s/%dx%d", c.name, users, c.passages), Procs: users + c.helpers,
		Words: mem.Addr(r.state.Size() / mem.WordSize), Ghosts: int(g), Class: c.persistence.Class(), Budget: c.budget,
		Round: r.round, Init: r.init, OnCrash: r.onCrash, OnPowerLoss: r.onPowerLoss, AfterPowerLoss: r.afterPowerLoss, AtEnd: r.atEnd,
	}
	words.label(s, false)
	return s
}

func (r *pairRun) of(array sim.Ghost, n int, i mem.ID) sim.Ghost {
	return (array + sim.Ghost(n*r.users)).Of(i)
}

func (r *pairRun) init(w *sim.World) {
	m := w.View()
	w.Set(r.eagerLeft, r.eager)
	for i := mem.ID(1); i <= mem.ID(r.users); i++ {
		if w.Set(r.left.Of(i), r.passages); r.anonymous&bit(i) == 0 {
			r.state.Roster.Write(m, i, fmt.Sprint("user-", i))
		}
	}
	if r.fresh {
		return
	}
	r.state.Start(m, format.Session{File: 1, Boot: 1})
	for n := range both { // unlike tokens, so that a group must bring them together
		m.Store(r.state.Mutex(n).HolderWord()+1, uint64(10-5*n))
	}
	w.Set(r.started, 1)
	for i := mem.ID(1); i <= mem.ID(r.users); i++ {
		r.takeSlot(w, i)
		w.Set(r.attached.Of(i), 1)
	}
}

func (r *pairRun) takeSlot(w *sim.World, i mem.ID) {
	for n := range both {
		w.Set(r.of(r.driver, n, i), uint64(i))
		w.Set(r.of(r.alive, n, i), 1)
	}
}

func (r *pairRun) round(p *sim.Proc) {
	me := p.ID
	if int(me) > r.users {
		r.helper(p)
		return
	}
	where := p.Idle(goesOn, func(w *sim.World) bool { return w.Get(r.left.Of(me)) != 0 }, func(w *sim.World) uint64 {
		w.Set(r.futile, 0)
		return w.Get(r.attached.Of(me)) | w.Get(r.owes.Of(me))<<1
	})
	switch owes := where >> 1; {
	case where&1 == 0 && r.mortal&bit(me) != 0 && p.Choose(2) == 0:
		r.note(p, "never comes back", func(w *sim.World) { w.Set(r.left.Of(me), 0) })
	case where&1 == 0:
		r.open(p)
		r.attach(p)
	case owes != 0: // one turn of the guide's loop over Interrupted
		n := int(^owes & 1)
		r.look(p, n)
		r.note(p, "has been back", func(w *sim.World) { w.Set(r.owes.Of(me), owes&^(1<<n)) })
	default:
		kinds := r.sections[me-1]
		kind := kinds[0]
		if len(kinds) > 1 {
			kind = kinds[p.Choose(uint64(len(kinds)))]
		}
		kind(r, p)
		r.note(p, "has left", func(w *sim.World) { w.Set(r.left.Of(me), w.Get(r.left.Of(me))-1) })
	}
}

func (r *pairRun) note(p *sim.Proc, label string, effect func(*sim.World)) {
	p.Note(label, func(w *sim.World) uint64 {
		effect(w)
		return 0
	})
}

// call is a system call.
func (r *pairRun) call(p *sim.Proc, label string, effect func(*sim.World)) {
	me := p.ID
	p.Do(label, func(w *sim.World) uint64 {
		w.EnterKernel(me)
		effect(w)
		return 0
	})
}

func (r *pairRun) isOpen(w *sim.World) bool { return w.Get(r.started) == w.Get(r.boot)+1 }

// open is the first open of a boot.
func (r *pairRun) open(p *sim.Proc) {
	me := p.ID
	boot := p.When("enters the gate", func(w *sim.World) bool { return w.Get(r.gate) == 0 }, func(w *sim.World) uint64 {
		if r.isOpen(w) {
			return 0
		}
		w.Set(r.gate, uint64(me))
		return w.Get(r.boot) + 1
	})
	if boot != 0 {
		r.state.Start(p.Mem, format.Session{File: 1, Boot: boot})
		r.call(p, "has opened the pool", func(w *sim.World) {
			w.Set(r.started, boot)
			w.Set(r.gate, 0)
		})
	}
}

// ownSeat implements state.Seats for a user that has taken its slot.
type ownSeat mem.ID

func (s ownSeat) Take(i mem.ID) bool { return i == mem.ID(s) }
func (ownSeat) Leave(mem.ID)         {}

// attach makes the calls of package locks.
func (r *pairRun) attach(p *sim.Proc) {
	me, m := p.ID, p.Mem
	p.When("takes its slot", func(w *sim.World) bool {
		return w.Get(r.of(r.driver, 0, me))|w.Get(r.of(r.driver, 1, me)) == 0
	}, func(w *sim.World) uint64 {
		r.takeSlot(w, me)
		return 0
	})
	if r.anonymous&bit(me) != 0 {
		r.state.Seat(m, "", ownSeat(me))
	}
	r.state.RecoverAll(m, me)
	owes := uint64(0)
	for n := range both {
		x := r.state.Mutex(n)
		if holds := x.Record(m).Holder() == me; holds || x.Queue.Pending(m, me) {
			r.yield(p, n, !holds)
			owes |= truth(holds) << n
		}
	}
	mask := owes
	r.note(p, isAttached, func(w *sim.World) {
		w.Set(r.attached.Of(me), 1)
		w.Set(r.owes.Of(me), mask)
	})
}

func (r *pairRun) yield(p *sim.Proc, n int, alive bool) {
	me := p.ID
	r.call(p, "gives up its right to drive", func(w *sim.World) {
		w.Set(r.of(r.driver, n, me), 0)
		w.Set(r.of(r.alive, n, me), truth(alive))
	})
}

// take is a Lock of mutex n, but for its barrier.
func (r *pairRun) take(p *sim.Proc, n int) mutex.Grant {
	me, x, right := p.ID, r.state.Mutex(n), r.of(r.driver, n, p.ID)
	if p.Note("asks", func(w *sim.World) uint64 { return truth(w.Get(right) == uint64(me)) }) == 0 {
		p.When("takes the right to drive", func(w *sim.World) bool { return w.Get(right) == 0 }, func(w *sim.World) uint64 {
			w.Set(right, uint64(me))
			w.Set(r.of(r.alive, n, me), 1)
			return 0
		})
		x.Queue.Recover(p.Mem, me)
	}
	x.Queue.Enter(p.Mem, me)
	return x.Take(p.Mem, me)
}

func (r *pairRun) helper(p *sim.Proc) {
	stuck := func(w *sim.World) (waiting bool) {
		for u := mem.ID(1); u <= mem.ID(r.users); u++ {
			if w.Enabled(u) || w.Draining(u) {
				return false
			}
			waiting = waiting || w.Get(r.left.Of(u)) != 0
		}
		for h := mem.ID(r.users + 1); h <= mem.ID(r.users+r.helpers); h++ {
			if _, label := w.Next(h); label != helps {
				return false
			}
		}
		return waiting
	}
	p.Idle(helps, func(w *sim.World) bool {
		return r.isOpen(w) && (w.Get(r.eagerLeft) != 0 && w.Get(r.failures) != 0 || w.Get(r.futile) < futileRounds && stuck(w))
	}, func(w *sim.World) uint64 {
		if w.Get(r.eagerLeft) != 0 {
			w.Set(r.eagerLeft, w.Get(r.eagerLeft)-1)
		} else {
			w.Set(r.futile, w.Get(r.futile)+1)
		}
		return 0
	})
	n := int(p.Choose(both))
	r.state.Mutex(n).Help(p.Impatient, 0, takeOverRights{pairRights{r, p}, n})
	if p.Note("has helped", func(w *sim.World) uint64 { return w.Get(r.futile) }) != 0 {
		r.state.Mutex(1-n).Help(p.Impatient, 0, takeOverRights{pairRights{r, p}, 1 - n})
	}
}

// pairRights implements state.Rights.
type pairRights struct {
	*pairRun
	p *sim.Proc
}

func (r pairRights) Alive(i mem.ID, n int) bool {
	return r.p.Do("asks who is alive", func(w *sim.World) uint64 { return w.Get(r.of(r.alive, n, i)) }) != 0
}

func (r pairRights) Drive(i mem.ID, n int, f func()) {
	me, right := r.p.ID, r.of(r.driver, n, i)
	if r.p.Do("tries for the right to drive", func(w *sim.World) uint64 {
		if w.Get(right) != 0 {
			return 0
		}
		w.Set(right, uint64(me))
		return 1
	}) != 0 {
		f()
		r.call(r.p, "gives that right up", func(w *sim.World) { w.Set(right, 0) })
	}
}

// takeOverRights implements mutex.Rights.
type takeOverRights struct {
	pairRights
	n int
}

func (r takeOverRights) Drive(i mem.ID, f func()) { r.pairRights.Drive(i, r.n, f) }

func (r takeOverRights) Forfeits(record mutex.Record, _ string, _ uint64) bool {
	return !r.Alive(record.Holder(), r.n)
}

func (r takeOverRights) Recover(i mem.ID) bool {
	return r.state.Recover(r.p.Impatient, i, r.n, r.pairRights)
}

// die is what the kernel does.
func (r *pairRun) die(w *sim.World, p mem.ID) {
	for n := range both {
		for i := mem.ID(1); i <= mem.ID(r.users); i++ {
			if w.Get(r.of(r.driver, n, i)) == uint64(p) {
				w.Set(r.of(r.driver, n, i), 0)
			}
		}
		if int(p) <= r.users {
			w.Set(r.of(r.alive, n, p), 0)
			w.Set(r.attached.Of(p), 0)
			w.Set(r.owes.Of(p), 0)
			r.cells.stops(w, p, n)
		}
	}
	if w.Get(r.gate) == uint64(p) {
		w.Set(r.gate, 0)
	}
	w.Set(r.futile, 0)
}

func (r *pairRun) onCrash(w *sim.World, p mem.ID) {
	r.die(w, p)
	w.Set(r.failures, 1)
}

func (r *pairRun) onPowerLoss(w *sim.World) { w.Set(r.boot, w.Get(r.boot)+1) }

func (r *pairRun) afterPowerLoss(w *sim.World) {
	for n := range both {
		x, holder := r.state.Mutex(n), mem.ID(w.Get(r.cells.inside+sim.Ghost(n)))
		if r.persistence == format.EveryStep && holder != 0 && w.Get(r.failures) == 0 && x.Queue.Levels[0].Filter.State(w.View(), holder) != filter.InCS {
			w.Failf("durability at rest: the filter forgets that p%d holds mutex %d", holder, n)
		}
		if journal, _ := x.JournalPlace(); x.Record(w.View()) != 0 {
			m := w.Copy()
			if m.Store(journal, 0); fault.Try(func() { x.CheckJournal(m) }) == nil {
				w.Failf("damage: the loss of journal %d's first sector goes unnoticed", n)
			}
		}
	}
	for p := mem.ID(1); p <= mem.ID(r.users+r.helpers); p++ {
		if r.onCrash(w, p); r.brief && int(p) <= r.users {
			w.Set(r.left.Of(p), 0)
		}
	}
	r.check(w)
}

func (r *pairRun) check(w *sim.World) {
	if err := fault.Try(func() { r.state.Check(w.View(), false) }); err != nil {
		w.Failf("check: %v", err)
	}
}

// atEnd has the last look at the data, as the next holder of both would.
func (r *pairRun) atEnd(w *sim.World) {
	r.check(w)
	m := w.Copy()
	for i := mem.ID(1); i <= mem.ID(r.users); i++ {
		if left := w.Get(r.left.Of(i)); left != 0 {
			w.Failf("p%d ends with %d passages to go", i, left)
		}
		r.state.RecoverAll(m, i)
	}
	for n := range both {
		r.cells.finds(w, 0, n, m.Load(r.cells.at(n)))
	}
}
