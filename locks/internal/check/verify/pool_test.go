//go:build sim

package verify

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// pool configures the harness for the whole lock: the holder record, helping,
// slots, creation and rebuilding. Ghosts stand in for the kernel's file locks.
type pool struct {
	name        string
	persistence format.Persistence
	users       int
	passages    uint64
	levels      int
	ports       mem.ID
	budget      sim.Budget

	direct    bool   // a restart goes straight to Recover, as in the paper, which keeps a search small
	create    bool   // the medium starts blank
	open      bool   // users open the pool after each restart; otherwise it stays open
	slots     int    // if set, users find their slots by name among so many
	longNames bool   // names take two lines, and differ only in the second
	anonymous uint64 // a bit for each user that has no name
	mortal    uint64 // a bit for each user that may never come back
	impatient bool   // a user may give up at a wait, or abandon its section
	helpers   int    // processes that only help
	eager     uint64 // rounds of help that may begin while users can still move
	takeOver  bool   // helpers take over from dead named holders
	repair    bool   // one more process repairs the pool when it can
	damaged   bool   // the holder record starts malformed, and users wait for the repair
	check     bool   // run the shipped check after every failure
	sections  []int  // if set, the pool has a ledger, and each section does one of these to it
}

// Where a process is in its life.
const (
	closed uint64 = iota
	opened
	seated // attached, and yet to take charge of its slot's request
	attached
	holding
)

type poolRun struct {
	pool
	state  *state.State
	mutex  *mutex.Mutex
	atlas  atlas
	watch  *watch
	oracle *oracle
	ledger *ledger

	stage, left, slot sim.Ghost // per process
	gate              sim.Ghost // who has it
	seat, driver      sim.Ghost // per slot: who is attached, and who may run its request
	boot              sim.Ghost // the number of power losses
	exists, built     sim.Ghost // an open has returned; a rebuild has
	repaired          sim.Ghost
	eagerLeft, futile sim.Ghost
}

func (c pool) scenario() *sim.Scenario {
	slots, procs := cmp.Or(c.slots, c.users), c.users+c.helpers
	if c.repair {
		procs++
	}
	header := format.Header{Version: format.Version, Size: 1 << 20, Slots: slots, Mutexes: 1, Persistence: c.persistence}
	if c.sections != nil {
		header.DataSize, header.JournalSize = ledgerSize, ledgerJournal
	}
	r := &poolRun{pool: c, state: state.NewShaped(header, shape(slots, c.levels, c.ports), mem.Line)}
	r.mutex = r.state.Mutex(0)
	r.atlas.addLock(&r.mutex.Queue, c.ports)
	r.atlas.name(0, "header.", "magic", "version")
	r.atlas.name(format.FileWord, "session.", "file", "boot")
	r.atlas.perSlot(r.state.Roster.Entries, "", false, "stamp", "name")

	names, prefix := make([]string, c.users), "user-"
	if c.longNames {
		prefix = strings.Repeat("u", 56)
	}
	for n := range names {
		if c.anonymous&bit(mem.ID(n+1)) == 0 {
			names[n] = fmt.Sprint(prefix, n+1)
		}
	}
	var g sim.Ghosts
	r.watch, r.oracle = newWatch(&g, &r.atlas, procs), newOracle(&g, names)
	r.stage, r.left, r.slot, r.seat, r.driver = g.Array(procs), g.Array(procs), g.Array(procs), g.Array(slots), g.Array(slots)
	r.gate, r.boot, r.exists, r.built, r.repaired = g.One(), g.One(), g.One(), g.One(), g.One()
	r.eagerLeft, r.futile = g.One(), g.One()
	if c.sections != nil {
		r.ledger = newLedger(&g, &r.atlas, mem.Addr(r.state.DataOffset()/mem.WordSize))
	}

	s := &sim.Scenario{
		Name: fmt.Sprintf("%s/%dx%d", c.name, c.users, c.passages), Procs: procs,
		Words: mem.Addr(r.state.Size() / mem.WordSize), Ghosts: int(g), Class: c.persistence.Class(), Budget: c.budget,
		Round: r.round, Init: r.init, OnOp: r.onOp, AtEnd: r.atEnd,
		OnCrash: r.onCrash, OnPowerLoss: r.onPowerLoss, AfterPowerLoss: r.afterPowerLoss,
	}
	r.atlas.label(s, c.helpers == 0 && c.slots == 0 && !c.open)
	return s
}

func (r *poolRun) session(w *sim.World) format.Session {
	return format.Session{File: 1, Boot: 1 + w.Get(r.boot)}
}

func (r *poolRun) recordWord() mem.Addr { return r.mutex.Queue.Levels[0].Filter.Tail + 5 }

func (r *poolRun) init(w *sim.World) {
	m := w.View()
	if !r.create {
		format.Mark(m)
		format.Publish(m, r.state.Header)
		r.state.Start(m, r.session(w))
	}
	for p := mem.ID(1); p <= mem.ID(r.users); p++ {
		if w.Set(r.left.Of(p), r.passages); r.slots == 0 {
			r.state.Roster.Write(m, p, r.oracle.names[p-1])
		}
	}
	w.Set(r.eagerLeft, r.eager)
	if r.damaged {
		m.Store(r.recordWord(), 1<<40)
		r.oracle.forget(w)
		r.oracle.names = append(r.oracle.names[:r.users:r.users], "") // Previous may be unknown
		w.Set(r.oracle.excused, bit(mem.ID(r.users+1)))
		if r.ledger != nil {
			r.tear(w)
		}
	}
	if !r.open && r.slots == 0 {
		for p := mem.ID(1); p <= mem.ID(r.users); p++ {
			r.take(w, p, p)
			w.Set(r.stage.Of(p), attached)
		}
	}
}

func (r *poolRun) round(p *sim.Proc) {
	switch n := int(p.ID); {
	case n <= r.users:
		r.user(p)
	case n <= r.users+r.helpers:
		r.helper(p)
	default:
		r.repairer(p)
	}
}

func (r *poolRun) onOp(w *sim.World, p mem.ID, op mem.Op, result uint64) {
	user := int(p) <= r.users && w.Get(r.stage.Of(p)) >= attached
	r.watch.onOp(w, p, user && r.helpers == 0 && r.slots == 0 && !r.open, op, result)
	if op.Kind == mem.OpStoreRelease && op.Addr == r.recordWord() && mutex.Record(op.New).Holder() != 0 {
		setBit(w, r.oracle.doubt, p)
	}
	if op.Kind == mem.OpStore && op.Addr == format.FileWord {
		r.watch.forgetNodes(w, 0) // a rebuild starts the generations again
		w.Set(r.built, 0)
	}
}

func (r *poolRun) onCrash(w *sim.World, p mem.ID) {
	for i := mem.ID(1); i <= r.state.Slots(); i++ {
		if w.Get(r.driver.Of(i)) == uint64(p) {
			r.watch.crashed(w, i)
		}
	}
	r.watch.disturb(w, 0)
	r.die(w, p)
	r.checkNames(w)
	r.shippedCheck(w)
}

// die is what the kernel does.
func (r *poolRun) die(w *sim.World, p mem.ID) {
	for i := mem.ID(1); i <= r.state.Slots(); i++ {
		for _, right := range []sim.Ghost{r.seat.Of(i), r.driver.Of(i)} {
			if w.Get(right) == uint64(p) {
				w.Set(right, 0)
			}
		}
	}
	if w.Get(r.gate) == uint64(p) {
		w.Set(r.gate, 0)
	}
	w.Set(r.stage.Of(p), closed)
	w.Set(r.slot.Of(p), 0)
	w.Set(r.futile, 0)
	r.oracle.died(w, p)
}

func (r *poolRun) onPowerLoss(w *sim.World) {
	r.watch.powerLost(w, r.persistence == format.EveryStep)
	for p := mem.ID(1); p <= r.watch.procs; p++ {
		r.die(w, p)
	}
	if w.Set(r.boot, w.Get(r.boot)+1); r.persistence == format.None {
		r.oracle.forget(w)
		if r.ledger != nil {
			w.Set(r.ledger.lost, 1)
		}
	}
}

func (r *poolRun) afterPowerLoss(w *sim.World) {
	r.checkMedium(w)
	r.checkNames(w)
	if w.Get(r.built) != 0 && r.persistence == format.EveryStep && !r.state.Coherent(w.View(), r.session(w)) {
		w.Failf("recovery in place: power loss undid a finished rebuild")
	}
	r.shippedCheck(w)
}

func (r *poolRun) atEnd(w *sim.World) {
	for p := mem.ID(1); p <= mem.ID(r.users); p++ {
		if left := w.Get(r.left.Of(p)); left != 0 {
			w.Failf("p%d ends with %d passages to go", p, left)
		}
	}
	r.shippedCheck(w)
}
