//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/state"
)

func (c *catalog) repairs() {
	for _, b := range []sim.Budget{budget(1, 0, 0, 0), budget(0, 1, 0, 0)} {
		c.search(malformedMember(b))
		c.search(lostRecord(b))
		c.search(lostEntries(b))
		c.search(firstSeal(b))
	}
}

// repairOfTwo repairs a pool in which slot 1 has taken both mutexes, and changed both cells
// under the journal of mutex 1. Until that has finished the pool may be refused.
func repairOfTwo(name string, b sim.Budget, damage func(*state.State, *mem.Mem), judge func(*sim.World, *state.State, *mem.Mem)) *sim.Scenario {
	h := format.Header{Version: format.Version, Slots: 1, Mutexes: both, DataSize: ledgerSize, JournalSize: ledgerJournal, Persistence: format.HolderOnly}
	s := state.NewShaped(h, shape(1, 1, 0), mem.Line)
	var g sim.Ghosts
	finished := g.One()
	return judged(&sim.Scenario{
		Name: name, Procs: 1, Words: mem.Addr(s.Size() / mem.WordSize), Ghosts: int(g), Class: mem.Record, Budget: b,
		Init: func(w *sim.World) {
			m := w.View()
			s.Start(m, firstSession)
			for n := range both {
				s.Mutex(n).Lock(m, 1)
			}
			if err := s.Mutex(1).Protect(m, new(journal.Section), len(ledgerAll), func(n int) journal.Part { return ledgerAll[n] }); err != nil {
				fault.Raise(err)
			}
			m.Store(dataAt(s), 7)
			m.Store(dataAt(s)+mem.Line, 7)
			damage(s, m)
		},
		Round:       once(finished, func(m *mem.Mem) { s.Repair(m, firstSession) }),
		OnPowerLoss: func(w *sim.World) { w.Set(finished, w.Get(finished)|2) }, // the rest is the next user's
	}, func(w *sim.World) {
		m := w.Copy()
		if w.Get(finished)&1 == 0 && fault.Try(func() { s.Start(w.Copy(), firstSession) }) != nil {
			s.Repair(m, firstSession)
		}
		s.Start(m, firstSession)
		judge(w, s, m)
	})
}

// malformedMember: mutex 0 becomes free, so its cell must have been put back by then.
func malformedMember(b sim.Budget) *sim.Scenario {
	return repairOfTwo("repair-malformed", b, func(s *state.State, m *mem.Mem) {
		m.Store(s.Mutex(0).HolderWord(), 1<<63)
	}, func(w *sim.World, s *state.State, m *mem.Mem) {
		if m.Load(dataAt(s)) != 0 {
			w.Failf("repair: a mutex is free before its dead holder is rolled back")
		}
	})
}

// lostRecord: mutex 1's record is lost, and mutex 0's is from before the section.
func lostRecord(b sim.Budget) *sim.Scenario {
	return repairOfTwo("repair-behind", b, func(s *state.State, m *mem.Mem) {
		s.Mutex(0).Unlock(m, 1)
		m.Store(s.Mutex(1).HolderWord(), 0)
		m.Store(s.Mutex(1).HolderWord()+1, 0)
	}, func(w *sim.World, s *state.State, m *mem.Mem) {
		for n := range both {
			if g := s.Mutex(n).Latest(m); !g.Interrupted || g.RolledBack {
				w.Failf("repair: mutex %d hides a lost section: %+v", n, g)
			}
		}
	})
}

// lostEntries: the holder has protected under mutex 0 too, and that journal is damaged.
func lostEntries(b sim.Budget) *sim.Scenario {
	return repairOfTwo("repair-entries", b, func(s *state.State, m *mem.Mem) {
		x := s.Mutex(0)
		if err := x.Protect(m, new(journal.Section), 1, func(int) journal.Part { return ledgerAll[0] }); err != nil {
			fault.Raise(err)
		}
		at, _ := x.JournalPlace()
		m.Store(at+mem.Line+2, 0xbad)
	}, func(w *sim.World, s *state.State, m *mem.Mem) {
		s.RecoverAll(m, 1)
		for n := range both {
			if s.Mutex(n).Record(m).RolledBack() {
				w.Failf("repair: mutex %d reports a rollback of which a part is lost", n)
			}
		}
	})
}

// firstSeal opens a pool whose first holder was killed before its barrier.
func firstSeal(b sim.Budget) *sim.Scenario {
	s := smallPool(format.Header{DataSize: ledgerSize, JournalSize: ledgerJournal, Persistence: format.HolderOnly})
	var g sim.Ghosts
	finished := g.One()
	return judged(&sim.Scenario{
		Name: "rebuild-seal", Procs: 1, Words: mem.Addr(s.Size() / mem.WordSize), Ghosts: int(g), Class: mem.Record, Budget: b,
		Init: func(w *sim.World) { s.Start(w.View(), firstSession) },
		Round: once(finished, func(m *mem.Mem) {
			s.Mutex(0).Take(m, 1)
			s.Start(m, firstSession)
		}),
	}, func(w *sim.World) { s.Start(w.Copy(), firstSession) })
}
