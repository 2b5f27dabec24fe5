//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// balances judges two cells of data by what users have been told. Each section writes its
// number, and the first to look at a change that may have committed decides it for both.
type balances struct {
	first  mem.Addr
	writes sim.Ghost
	// The rest are per cell, and so per mutex.
	stands, offered sim.Ghost
	inside, token   sim.Ghost
	grantee         sim.Ghost
	open            sim.Ghost // the next grant must be Interrupted
	owed, allowed   sim.Ghost // it must be RolledBack; the number of the section for which it may be
}

func newBalances(g *sim.Ghosts, first mem.Addr) balances {
	c := balances{first: first, writes: g.One()}
	for _, each := range []*sim.Ghost{&c.stands, &c.offered, &c.inside, &c.token, &c.grantee, &c.open, &c.owed, &c.allowed} {
		*each = g.Array(both)
	}
	return c
}

func (c balances) at(n int) mem.Addr { return c.first + mem.Addr(n)*mem.Line }

func (c balances) decide(w *sim.World, change uint64, committed bool) {
	for n := range sim.Ghost(both) {
		if change != 0 && w.Get(c.offered+n) == change {
			if w.Set(c.offered+n, 0); committed {
				w.Set(c.stands+n, change)
			}
		}
	}
}

func (c balances) finds(w *sim.World, p mem.ID, n int, found uint64) {
	offered := w.Get(c.offered + sim.Ghost(n))
	if c.decide(w, offered, found == offered); found != w.Get(c.stands+sim.Ghost(n)) {
		w.Failf("all or nothing: p%d finds %d in cell %d, and not %d", p, found, n, w.Get(c.stands+sim.Ghost(n)))
	}
}

func (c balances) stops(w *sim.World, p mem.ID, n int) {
	if w.Get(c.inside+sim.Ghost(n)) == uint64(p) {
		w.Set(c.inside+sim.Ghost(n), 0)
	}
}

// audit is the start of a section under mutex n.
func (r *pairRun) audit(p *sim.Proc, n int, g mutex.Grant) {
	me, c, cell, found := p.ID, r.cells, sim.Ghost(n), p.Mem.Load(r.cells.at(n))
	r.note(p, enters, func(w *sim.World) {
		c.finds(w, me, n, found)
		switch token := w.Get(c.token + cell); {
		case w.Get(c.inside+cell) != 0:
			w.Failf("mutual exclusion: p%d enters while p%d is inside", me, w.Get(c.inside+cell))
		case w.Get(c.open+cell) != 0 && !g.Interrupted:
			w.Failf("Interrupted is missed: p%d is not told, on mutex %d", me, n)
		case w.Get(c.owed+cell) != 0 && !g.RolledBack:
			w.Failf("RolledBack is missed: p%d is not told, on mutex %d", me, n)
		case g.RolledBack && w.Get(c.allowed+cell) == 0:
			w.Failf("RolledBack is false: p%d is told so, on mutex %d", me, n)
		case g.Sequence < token, g.Sequence == token && (!g.Interrupted || w.Get(c.grantee+cell) != uint64(me)):
			w.Failf("Sequence: p%d gets %d after %d, on mutex %d", me, g.Sequence, token, n)
		}
		w.Set(c.inside+cell, uint64(me))
		w.Set(c.grantee+cell, uint64(me))
		w.Set(c.token+cell, g.Sequence)
		w.Set(c.open+cell, 1)
	})
}

// section is one under way.
type section struct {
	*pairRun
	p       *sim.Proc
	number  uint64
	entries journal.Section
}

type closing uint8

const (
	commits closing = iota
	undoes
	abandons
	fails // on the journal's mutex, and then unlocks the other
)

// sectionKind runs a whole section.
type sectionKind func(*pairRun, *sim.Proc)

// begin numbers a section that will protect something under these mutexes.
func (r *pairRun) begin(p *sim.Proc, under ...int) *section {
	c := r.cells
	return &section{pairRun: r, p: p, number: p.Note("begins", func(w *sim.World) uint64 {
		w.Set(c.writes, w.Get(c.writes)+1)
		for _, n := range under {
			w.Set(c.allowed+sim.Ghost(n), w.Get(c.writes))
		}
		return w.Get(c.writes)
	})}
}

func (r *pairRun) lock(p *sim.Proc, n int) {
	g := r.take(p, n)
	r.state.Mutex(n).Confirm(p.Mem, p.ID)
	r.audit(p, n, g)
}

func partsOf(cells []int) (int, func(int) journal.Part) {
	return len(cells), func(n int) journal.Part { return journal.Part{Offset: 64 * cells[n], Size: 8} }
}

func (s *section) protect(n int, cells ...int) {
	count, part := partsOf(cells)
	if err := s.state.Mutex(n).Protect(s.p.Mem, &s.entries, count, part); err != nil {
		s.p.Failf("Protect: %v", err)
	}
}

// write changes cells that have been protected, on behalf of those mutexes.
func (s *section) write(told []int, cells ...int) {
	s.note(s.p, "has protected", func(w *sim.World) {
		for _, n := range told {
			w.Set(s.cells.owed+sim.Ghost(n), 1)
		}
	})
	for _, n := range cells {
		s.p.Mem.StoreRelease(s.cells.at(n), s.number)
	}
}

// ends says that the section is about to give up these mutexes, and offers its cells.
func (s *section) ends(how closing, mutexes []int, offers ...int) {
	me, c := s.p.ID, s.cells
	s.note(s.p, endsSection, func(w *sim.World) {
		for _, n := range mutexes {
			if c.stops(w, me, n); how == commits || how == undoes {
				w.Set(c.open+sim.Ghost(n), 0)
				w.Set(c.owed+sim.Ghost(n), 0)
			}
		}
		for _, n := range offers {
			if how == commits {
				w.Set(c.offered+sim.Ghost(n), s.number)
			}
		}
	})
}

// leave ends the section on the mutex that has its journal.
func (s *section) leave(n int, how closing) {
	x, m, me, c := s.state.Mutex(n), s.p.Mem, s.p.ID, s.cells
	switch how {
	case commits:
		set := wait.Around(x).Readers
		set.Commit(m, me, &s.entries)
		s.note(s.p, "has committed", func(w *sim.World) {
			if c.decide(w, s.number, true); w.Get(c.allowed+sim.Ghost(n)) == s.number {
				w.Set(c.allowed+sim.Ghost(n), 0)
			}
		})
	case undoes:
		x.Undo(m, me)
	case abandons:
		x.Abandon(m, me)
	case fails:
		s.yield(s.p, n, false)
	}
}

// look is a section that changes nothing.
func (r *pairRun) look(p *sim.Proc, n int) {
	r.lock(p, n)
	(&section{pairRun: r, p: p}).ends(commits, []int{n})
	r.state.Mutex(n).Unlock(p.Mem, p.ID)
}

// single is an Update of one cell.
func single(n int) sectionKind {
	return func(r *pairRun, p *sim.Proc) {
		r.lock(p, n)
		s := r.begin(p, n)
		s.protect(n, n)
		s.write([]int{n}, n)
		s.ends(commits, []int{n}, n)
		s.leave(n, commits)
	}
}

// known is an UpdateParts of one cell.
func known(n int) sectionKind {
	return func(r *pairRun, p *sim.Proc) {
		g := r.take(p, n)
		s := r.begin(p, n)
		count, part := partsOf([]int{n})
		if err := r.state.Mutex(n).ConfirmWith(p.Mem, p.ID, &s.entries, count, part); err != nil {
			p.Failf("ConfirmWith: %v", err)
		}
		r.audit(p, n, g)
		s.write([]int{n}, n)
		s.ends(commits, []int{n}, n)
		s.leave(n, commits)
	}
}

// persisted changes a cell with no journal, and abandons. Nobody may be killed in it.
func persisted(n int) sectionKind {
	return func(r *pairRun, p *sim.Proc) {
		r.lock(p, n)
		s := r.begin(p)
		r.note(p, "offers", func(w *sim.World) { w.Set(r.cells.offered+sim.Ghost(n), s.number) })
		s.write(nil, n)
		p.Mem.Flush(mem.Record, r.cells.at(n))
		p.Mem.Fence(mem.Record)
		r.note(p, "has persisted", func(w *sim.World) { r.cells.decide(w, s.number, true) })
		s.ends(abandons, []int{n})
		s.leave(n, abandons)
	}
}

// nested locks both, protects both cells in mutex n, and ends that one first.
func nested(n int, how closing) sectionKind {
	return func(r *pairRun, p *sim.Proc) {
		me, other := p.ID, 1-n
		r.lock(p, 0)
		r.lock(p, 1)
		s := r.begin(p, n)
		s.protect(n, 0, 1)
		s.write([]int{n}, 0, 1)
		s.ends(how, []int{n}, 0, 1)
		if s.leave(n, how); how != fails || r.state.Recover(p.Mem, me, other, pairRights{r, p}) {
			s.ends(commits, []int{other})
			r.state.Mutex(other).Unlock(p.Mem, me)
		}
		if how == fails {
			r.call(p, "closes", func(w *sim.World) { r.onCrash(w, me) })
		}
	}
}

func (r *pairRun) group() mutex.Group { return mutex.Group{r.state.Mutex(0), r.state.Mutex(1)} }

// grouped makes the calls of a locks.Group.
func grouped(how closing) sectionKind {
	return func(r *pairRun, p *sim.Proc) {
		me, m, g, all := p.ID, p.Mem, r.group(), []int{0, 1}
		grants := []mutex.Grant{r.take(p, 0), r.take(p, 1)}
		sequence := g.Begin(m, me)
		for n, grant := range grants {
			grant.Sequence = sequence
			r.audit(p, n, grant)
		}
		s := r.begin(p, all...)
		s.protect(1, all...)
		s.write(all, all...)
		if s.ends(how, all, all...); how == abandons {
			g.Doom(m, me)
		}
		switch s.leave(1, how); how {
		case commits:
			g[:1].Unlock(m, me)
		case undoes:
			g[:1].Undo(m, me)
		default:
			g[0].Abandon(m, me)
		}
	}
}

// returnsInAGroup dies in a section on the leader, comes back, and re-enters by a group.
func returnsInAGroup(r *pairRun, p *sim.Proc) {
	me := p.ID
	r.lock(p, 1)
	r.begin(p, 1).protect(1, 1)
	r.call(p, "closes", func(w *sim.World) { r.onCrash(w, me) })
	r.attach(p)
	grouped(commits)(r, p)
}

// timesOut is a Group that gets only its first mutex.
func timesOut(r *pairRun, p *sim.Proc) {
	r.take(p, 0)
	r.group()[:1].Confirm(p.Mem, p.ID)
	r.group()[:1].Undo(p.Mem, p.ID)
}
