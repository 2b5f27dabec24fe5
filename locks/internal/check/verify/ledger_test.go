//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// The ledger is two bytes of data, in two lines. Sections change them with no
// repair code, and each grant must find them as some finished section left them.
const ledgerSize, ledgerJournal = 128, 72

var (
	cellA     = journal.Part{Offset: 0, Size: 1}
	aroundA   = journal.Part{Offset: 0, Size: 8}
	cellB     = journal.Part{Offset: 64, Size: 8}
	ledgerAll = []journal.Part{cellA, cellB}
)

// What a section may do. A scenario has a set of these.
const (
	oneCall     = iota // protect both cells, change them, and Unlock
	overlapping        // protect and change one at a time, the first of them twice
	undone             // as oneCall, but end with Undo
	abandoned          // as oneCall, but end with Abandon
	byHand             // change one cell and persist it, with no journal
)

// ledger judges the data by what users have been told. A value is both cells.
type ledger struct {
	a, b mem.Addr

	settled sim.Ghost // the value that stands
	offered sim.Ghost // the value that stands instead if the last section finished
	loose   sim.Ghost // that one was written by hand, so it may stand either way
	writes  sim.Ghost // how many sections have begun: each writes its number
	// owed says that a grant must be RolledBack, and allowed that it may be.
	owed, allowed sim.Ghost
	lost          sim.Ghost // power has failed where nothing was promised
	// Since the last clean grant: a rollback has been given up; one may have been, after such a failure.
	torn, maybeTorn sim.Ghost
}

func newLedger(g *sim.Ghosts, a *atlas, data mem.Addr) *ledger {
	l := &ledger{
		a: data, b: data + mem.Line,
		settled: g.One(), offered: g.One(), loose: g.One(), writes: g.One(),
		owed: g.One(), allowed: g.One(), lost: g.One(), torn: g.One(), maybeTorn: g.One(),
	}
	a.name(l.a, "data.", "a")
	a.name(l.b, "data.", "b")
	a.name(l.b+mem.Line, "journal.", "epoch", "seal.sequence", "seal.length")
	return l
}

func (l *ledger) read(m *mem.Mem) uint64 { return m.Load(l.a)<<32 | m.Load(l.b) }

// audit is the start of a section.
func (l *ledger) audit(p *sim.Proc, g mutex.Grant) {
	found, rolledBack := l.read(p.Mem), g.RolledBack
	if p.Note("looks for a change by hand", func(w *sim.World) uint64 { return w.Get(l.loose) }) != 0 {
		l.persist(p.Mem) // as its repair would
	}
	p.Note("audits the ledger", func(w *sim.World) uint64 {
		settled, offered := w.Get(l.settled), w.Get(l.offered)
		switch {
		case w.Get(l.lost) != 0:
		case found != offered && (found != settled || !g.Interrupted):
			w.Failf("all or nothing: p%d finds %#x, and not %#x or, if interrupted, %#x", p.ID, found, offered, settled)
		case rolledBack && w.Get(l.torn) != 0:
			w.Failf("RolledBack is false: p%d is told so, over a change that a repair has left", p.ID)
		case !rolledBack && w.Get(l.torn)|w.Get(l.maybeTorn) == 0 && (w.Get(l.owed) != 0 || found != offered && w.Get(l.loose) == 0):
			w.Failf("RolledBack is missed: p%d is not told", p.ID)
		case rolledBack && (w.Get(l.allowed) == 0 || !g.Interrupted):
			w.Failf("RolledBack is false: p%d is told so, and nothing was protected", p.ID)
		}
		w.Set(l.settled, found)
		w.Set(l.offered, found)
		w.Set(l.loose, 0)
		w.Set(l.torn, w.Get(l.torn)&truth(g.Interrupted))
		w.Set(l.maybeTorn, truth(g.Interrupted && w.Get(l.maybeTorn)|w.Get(l.lost) != 0))
		w.Set(l.lost, 0)
		w.Set(l.owed, truth(rolledBack))
		w.Set(l.allowed, truth(rolledBack))
		return 0
	})
}

func truth(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

func (l *ledger) persist(m *mem.Mem) {
	m.Flush(mem.Record, l.a)
	m.Fence(mem.Record)
}

// transact is the rest of a section, and its end.
func (r *poolRun) transact(p *sim.Proc, i mem.ID, g mutex.Grant) {
	me, m, l, x := p.ID, p.Mem, r.ledger, r.mutex
	l.audit(p, g)
	kind := r.sections[0]
	if len(r.sections) > 1 {
		kind = r.sections[p.Choose(uint64(len(r.sections)))]
	}
	n := p.Note("begins to write", func(w *sim.World) uint64 {
		n := w.Get(l.writes)%100 + 1
		if w.Set(l.writes, n); kind == byHand {
			w.Set(l.offered, n<<32|w.Get(l.settled)&0xff)
			w.Set(l.loose, 1)
		} else {
			w.Set(l.allowed, 1)
		}
		return n
	})
	var s journal.Section
	protect := func(parts ...journal.Part) {
		if err := x.Protect(m, &s, len(parts), func(n int) journal.Part { return parts[n] }); err != nil {
			p.Failf("Protect: %v", err)
		}
		r.set(p, "has protected", l.owed, 1)
	}
	switch kind {
	case byHand:
		m.StoreRelease(l.a, n)
		l.persist(m)
	case overlapping:
		protect(cellA)
		m.StoreRelease(l.a, n+100)
		protect(aroundA)
		m.StoreRelease(l.a, n)
		protect(cellB)
		m.StoreRelease(l.b, n)
	default:
		protect(ledgerAll...)
		m.StoreRelease(l.a, n)
		m.StoreRelease(l.b, n)
	}

	p.Note(endsSection, func(w *sim.World) uint64 {
		r.oracle.leaving(w, me, kind == abandoned || kind == undone && g.Interrupted)
		switch kind {
		case abandoned:
		case undone:
			w.Set(l.owed, truth(g.RolledBack))
			if g.Interrupted {
				r.oracle.handsBack(w, g.Previous, r.slots != 0)
			}
		case byHand:
			w.Set(l.settled, w.Get(l.offered))
			w.Set(l.loose, 0)
			w.Set(l.owed, 0)
		default:
			w.Set(l.offered, n<<32|n)
			w.Set(l.owed, 0)
		}
		return 0
	})
	switch kind {
	case abandoned:
		x.Abandon(m, i)
	case undone:
		x.Undo(m, i)
	default:
		if s.Active() {
			x.Commit(m, &s)
		}
		x.Unlock(m, i)
	}
	p.Note("has ended its section", func(w *sim.World) uint64 {
		if w.Get(l.writes) != n || w.Get(r.oracle.grantee) != uint64(me) || kind == abandoned {
			return 0 // the next section has begun, or will decide
		}
		w.Set(l.settled, w.Get(l.offered))
		w.Set(l.allowed, truth(kind == undone && g.RolledBack))
		return 0
	})
	r.finishPassage(p)
}

// handsBack lets the next grant name the section that an Undo inherited, or nobody
// if slots are reused.
func (o *oracle) handsBack(w *sim.World, previous string, reused bool) {
	for n, name := range o.names {
		if name == previous || reused && name == "" {
			setBit(w, o.excused, mem.ID(n+1))
		}
	}
}

// tear leaves an unfinished section whose second entry is damaged. Repair must not
// roll back by the first alone.
func (r *poolRun) tear(w *sim.World) {
	m, l := w.View(), r.ledger
	m.Store(r.recordWord()+1, 1) // a token, or the record would count as lost and no entry be used
	var s journal.Section
	if err := r.mutex.Protect(m, &s, len(ledgerAll), func(n int) journal.Part { return ledgerAll[n] }); err != nil {
		w.Failf("Protect: %v", err)
	}
	const value, secondChecksum = 77, 2*mem.Line + 7
	for _, a := range []mem.Addr{l.a, l.b, l.b + secondChecksum} {
		m.Store(a, value)
	}
	w.Set(l.torn, 1)
	w.Set(l.settled, l.read(m))
	w.Set(l.offered, l.read(m))
}

// ending: process 1 has changed the ledger, and is about to end its section in the
// scenario's first way.
func ending(s *sim.Scenario) *sim.Scenario {
	s.Setup = func(w *sim.World) {
		reach(w, 1, func(_ mem.Op, label string) bool { return label == endsSection })
	}
	return s
}

// abandonedBy1: process 1 has abandoned its section and left. Process 2 has inherited
// that and is about to undo its own, as others arrive.
func abandonedBy1(s *sim.Scenario) *sim.Scenario {
	s.Setup = func(w *sim.World) {
		runOut(w, 1)
		reach(w, 2, func(_ mem.Op, label string) bool { return label == sim.Chooses })
		w.Pick(2, 1)
		reach(w, 2, func(_ mem.Op, label string) bool { return label == endsSection })
	}
	return s
}

const endsSection = "ends its section"

func (c *catalog) journals() {
	const step, holder, none = format.EveryStep, format.HolderOnly, format.None
	with := func(name string, persistence format.Persistence, users int, passages uint64, b sim.Budget, p pool, sections ...int) *sim.Scenario {
		p.name, p.persistence, p.users, p.passages, p.budget = "journal-"+name, persistence, users, passages, b
		p.levels, p.sections, p.check = 1, sections, !p.damaged
		return p.scenario()
	}
	direct, reopened := pool{direct: true}, pool{open: true}
	takeOver := pool{helpers: 1, mortal: 1, takeOver: true}

	c.search(with("re-entry", step, 1, 1, budget(1, 1, 0, 0), direct, oneCall))
	c.search(with("re-entry-overlapping", step, 1, 1, budget(0, 1, 0, 0), direct, overlapping))
	c.search(with("re-entry-overlapping", none, 1, 1, budget(2, 0, 0, 0), direct, overlapping, byHand))
	c.search(with("abandon", step, 1, 2, budget(0, 1, 0, 0), direct, abandoned, oneCall, byHand))
	c.search(with("undo", step, 1, 2, budget(0, 1, 0, 0), direct, undone, abandoned))
	// The second section's entries must not rest on an epoch that the first left unflushed.
	c.search(ending(with("undo-first", step, 1, 2, budget(1, 1, 0, 0), direct, undone, oneCall)))
	c.search(ending(with("abandon-first", step, 1, 2, budget(1, 1, 0, 0), direct, abandoned, oneCall)))
	c.search(with("hand-over", step, 2, 1, budget(0, 1, 0, 1), direct, oneCall))
	c.search(with("hand-over", none, 2, 1, budget(1, 0, 1, 0), direct, oneCall))
	c.search(with("take-over", none, 2, 1, budget(2, 0, 0, 0), takeOver, oneCall))
	c.search(with("take-over", step, 2, 1, budget(0, 1, 0, 0), takeOver, oneCall))
	c.search(with("rebuild", holder, 1, 1, budget(0, 1, 0, 0), reopened, oneCall))
	c.search(with("repair", step, 1, 1, budget(1, 1, 0, 0), pool{open: true, repair: true}, oneCall))
	c.search(with("repair-damage", holder, 1, 1, budget(0, 1, 0, 0), pool{open: true, repair: true, damaged: true}, oneCall))
	c.search(abandonedBy1(with("slots", none, 4, 1, budget(0, 0, 0, 1), pool{slots: 2, anonymous: 0b1000}, abandoned, undone)))
	c.deep(with("re-entry", step, 1, 1, budget(0, 2, 0, 0), direct, oneCall, byHand))
	c.deep(with("take-over", step, 2, 1, budget(1, 1, 0, 0), takeOver, oneCall))

	kinds := []int{oneCall, overlapping, undone, abandoned, byHand}
	c.sample(2000, with("alone", step, 1, 4, storm(4, 4), direct, kinds...))
	all := pool{impatient: true, helpers: 2, eager: 20, takeOver: true, mortal: 0b0011, anonymous: 0b0101}
	c.sample(300, with("everything", step, 4, 6, storm(20, 3), all, kinds...))
	all.open, all.slots = true, 4
	c.sample(200, with("everything-holder-only", holder, 5, 4, storm(20, 3), all, kinds...))
	c.sample(200, with("everything-none", none, 5, 4, storm(20, 3), all, kinds...))

	c.search(upgrade(budget(2, 1, 0, 0)))
}
