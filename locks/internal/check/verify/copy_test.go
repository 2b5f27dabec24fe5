//go:build sim

package verify

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// These scenarios have one slot, called "owner", and the ledger's two cells. Each is
// judged by opening a private copy of memory, as the next user would.

func (c *catalog) copies() {
	c.search(resize(budget(1, 0, 0, 0)))
	c.search(resize(budget(0, 1, 0, 0)))
	c.deep(resize(budget(1, 1, 0, 0)))
	c.search(floor("repair-floor", budget(1, 1, 0, 0)))
	c.search(floor("rebuild-copy", budget(1, 0, 0, 0)))
	c.search(floor("rebuild-copy", budget(0, 1, 0, 0)))
	c.deep(floor("rebuild-copy", budget(1, 1, 0, 0)))
	c.search(lostName(budget(0, 1, 0, 0)))
	c.search(unlockedBackup(budget(0, 0, 0, 3)))
	c.search(unlockedBackup(budget(1, 0, 0, 2)))
	c.deep(unlockedBackup(budget(1, 0, 0, 3)))
}

// smallPool has room for an upgrade's note, which the other scenarios' pools lack.
func smallPool(h format.Header) *state.State {
	h.Version, h.Slots, h.Mutexes = format.Version, 1, 1
	s := state.NewShaped(h, shape(1, 1, 0), mem.Addr(format.StartSize/mem.WordSize))
	s.Header.Size = s.Size()
	return s
}

func dataAt(s *state.State) mem.Addr { return mem.Addr(s.DataOffset() / mem.WordSize) }

var firstSession = format.Session{File: 3, Boot: 1}

func createSmall(s *state.State, m *mem.Mem) {
	format.Mark(m)
	format.Begin(m, firstSession)
	format.Publish(m, s.Header)
	s.Start(m, firstSession)
	s.Roster.Write(m, 1, "owner")
}

func lockAsOwner(s *state.State, m *mem.Mem) mutex.Grant {
	s.Mutex(0).Queue.Recover(m, 1)
	grant, _ := s.Mutex(0).Lock(m, 1) // alone, so it does not wait
	return grant
}

// setCells protects both cells and changes them.
func setCells(s *state.State, m *mem.Mem, value uint64) *journal.Section {
	section := new(journal.Section)
	if err := s.Mutex(0).Protect(m, section, len(ledgerAll), func(n int) journal.Part { return ledgerAll[n] }); err != nil {
		fault.Raise(err)
	}
	m.StoreRelease(dataAt(s), value)
	m.StoreRelease(dataAt(s)+mem.Line, value)
	return section
}

func firstPage(w *sim.World) (raw []byte) {
	for a := range mem.Addr(format.StartSize / mem.WordSize) {
		raw = binary.LittleEndian.AppendUint64(raw, w.Word(a))
	}
	return raw
}

// judged makes judge the check after every failure and at the end.
func judged(s *sim.Scenario, judge func(*sim.World)) *sim.Scenario {
	try := func(w *sim.World) {
		if err := fault.Try(func() { judge(w) }); err != nil {
			w.Failf("the next user fails: %v", err)
		}
	}
	s.AfterPowerLoss, s.AtEnd = try, try
	s.OnCrash = func(w *sim.World, _ mem.ID) { try(w) }
	return s
}

// once is a process that makes a call until it has returned.
func once(finished sim.Ghost, call func(*mem.Mem)) func(*sim.Proc) {
	return func(p *sim.Proc) {
		p.Idle("opens the pool", func(w *sim.World) bool { return w.Get(finished) == 0 }, func(*sim.World) uint64 { return 0 })
		call(p.Mem)
		p.Do("has finished", func(w *sim.World) uint64 {
			w.Set(finished, 1)
			return 0
		})
	}
}

// resize enlarges a pool whose holder died half-way through a section: its data, over the
// old journal, or its journal alone, which leaves the header's first line as it was.
func resize(b sim.Budget) *sim.Scenario {
	const persistence = format.EveryStep
	layouts := []*state.State{
		smallPool(format.Header{DataSize: ledgerSize, JournalSize: ledgerJournal, Persistence: persistence}),
		smallPool(format.Header{DataSize: 2 * format.StartSize, JournalSize: ledgerJournal, Persistence: persistence}),
		smallPool(format.Header{DataSize: ledgerSize, JournalSize: 2 * ledgerJournal, Persistence: persistence}),
	}
	old := layouts[0]
	var g sim.Ghosts
	relied := g.One() // the layout that a finished call has found or made
	layout := func(w *sim.World) int {
		h, err := format.Decode(firstPage(w))
		n := slices.IndexFunc(layouts, func(s *state.State) bool { return s.Header == h })
		if n < 0 || w.Get(relied) != 0 && uint64(n) != w.Get(relied) {
			w.Failf("resize: the header is neither the old one nor the one reported: %+v, %v", h, err)
		}
		return max(n, 0)
	}
	return judged(&sim.Scenario{
		Name: "rebuild-resize", Procs: 1, Words: mem.Addr(layouts[1].Size() / mem.WordSize), Ghosts: int(g), Class: persistence.Class(), Budget: b,
		Init: func(w *sim.World) {
			createSmall(old, w.View())
			lockAsOwner(old, w.View())
			setCells(old, w.View(), 7)
		},
		Round: func(p *sim.Proc) {
			found := p.Idle("opens the pool", func(w *sim.World) bool { return w.Get(relied) == 0 }, func(w *sim.World) uint64 {
				return uint64(layout(w))<<1 | truth(format.Torn(firstPage(w)))
			})
			if found&1 != 0 {
				format.Rewrite(p.Mem)
			}
			format.Adopt(p.Mem)
			to := found >> 1
			if to == 0 {
				to = 1 + p.Choose(2)
				old.Resize(p.Mem, layouts[to].Header)
			}
			p.Do("has resized", func(w *sim.World) uint64 {
				w.Set(relied, to)
				return 0
			})
		},
	}, func(w *sim.World) {
		s, m := layouts[layout(w)], w.Copy()
		s.Start(m, firstSession)
		if grant := lockAsOwner(s, m); grant != (mutex.Grant{Interrupted: true, RolledBack: true, Previous: "owner", Sequence: 1}) {
			w.Failf("resize: the holder re-enters with %+v", grant)
		}
		for a := range mem.Addr(s.Header.DataSize / mem.WordSize) {
			if v := m.Load(dataAt(s) + a); v != 0 {
				w.Failf("resize: word %d of the data is %#x", a, v)
			}
		}
	})
}

// floor repairs a pool, or opens a copy of one. Its dead holder must keep its token, and the
// next grant be above the clock: in a copy always, and after a repair once that has returned.
func floor(name string, b sim.Budget) *sim.Scenario {
	const clock = 1000
	fresh := func() *state.State { // it remembers the floor, so each process has its own
		s := smallPool(format.Header{Persistence: format.HolderOnly})
		s.Clock = func() uint64 { return clock }
		return s
	}
	repairs, now := name == "repair-floor", firstSession
	if !repairs {
		now.File += 2
	}
	var g sim.Ghosts
	finished := g.One()
	return judged(&sim.Scenario{
		Name: name, Procs: 1, Words: mem.Addr(fresh().Size() / mem.WordSize), Ghosts: int(g), Class: mem.Record, Budget: b,
		Init: func(w *sim.World) {
			s := fresh()
			createSmall(s, w.View())
			lockAsOwner(s, w.View())
		},
		Round: once(finished, func(m *mem.Mem) {
			if repairs {
				fresh().Repair(m, now)
			} else {
				fresh().Start(m, now)
			}
		}),
	}, func(w *sim.World) {
		s, m := fresh(), w.Copy()
		s.Start(m, now)
		again := lockAsOwner(s, m)
		s.Mutex(0).Unlock(m, 1)
		if next := lockAsOwner(s, m); again.Sequence != 1 || next.Sequence < clock && (!repairs || w.Get(finished) != 0) {
			w.Failf("floor: the holder re-enters with %d, and the next grant gets %d", again.Sequence, next.Sequence)
		}
	})
}

// lostName repairs a pool whose holder's name is unreadable. It must open from then on.
func lostName(b sim.Budget) *sim.Scenario {
	s := smallPool(format.Header{Persistence: format.HolderOnly})
	var g sim.Ghosts
	finished := g.One()
	return judged(&sim.Scenario{
		Name: "repair-name", Procs: 1, Words: mem.Addr(s.Size() / mem.WordSize), Ghosts: int(g), Class: mem.Record, Budget: b,
		Init: func(w *sim.World) {
			createSmall(s, w.View())
			lockAsOwner(s, w.View())
			w.View().Store(s.Roster.Entries.At(1)+1, 0)
		},
		Round: once(finished, func(m *mem.Mem) { s.Repair(m, firstSession) }),
	}, func(w *sim.World) {
		if w.Get(finished) != 0 {
			s.Start(w.Copy(), firstSession)
		}
	})
}

// unlockedBackup is a backup's pass with no lock, beside a writer that may die and come back.
// If the pass counts as consistent, both cells of the copy must be from one finished section.
func unlockedBackup(b sim.Budget) *sim.Scenario {
	const writer, sections = 1, 2
	s := smallPool(format.Header{DataSize: ledgerSize, JournalSize: ledgerJournal, Persistence: format.None})
	words, x := mem.Addr(s.Size()/mem.WordSize), s.Mutex(0)
	var g sim.Ghosts
	driven, finished, copied := g.One(), g.One(), g.One()
	write := func(p *sim.Proc) {
		value := p.Idle("attaches", func(w *sim.World) bool { return w.Get(finished) < sections }, func(w *sim.World) uint64 {
			w.Set(driven, 1)
			return w.Get(finished) + 1
		})
		lockAsOwner(s, p.Mem)
		x.Commit(p.Mem, setCells(s, p.Mem, value))
		x.Unlock(p.Mem, writer)
		p.Do("leaves", func(w *sim.World) uint64 {
			w.EnterKernel(writer)
			w.Set(driven, 0)
			w.Set(finished, value)
			return 0
		})
	}
	backUp := func(p *sim.Proc) {
		atLeast := p.Idle("starts the backup", func(w *sim.World) bool { return w.Get(copied) == 0 }, func(w *sim.World) uint64 {
			w.Set(copied, 1)
			return w.Get(finished)
		})
		before, m := s.Stamps(p.Mem), mem.Private(make([]uint64, words))
		if !x.Quiet(p.Mem, before[0], func(mem.ID) bool {
			return p.Do("asks who drives", func(w *sim.World) uint64 { return w.Get(driven) }) != 0
		}) {
			return
		}
		s.CopyFrom(m, s, p.Mem, before)
		for _, cell := range []mem.Addr{dataAt(s), dataAt(s) + mem.Line} {
			m.Store(cell, p.Mem.Load(cell))
		}
		if !maps.Equal(before, s.Stamps(p.Mem)) {
			return
		}
		s.FinishCopy(m, false)
		if a, b := m.Load(dataAt(s)), m.Load(dataAt(s)+mem.Line); a != b || a < atLeast || x.Record(m).Holder() != 0 {
			p.Failf("backup: after section %d the copy has cells %d and %d, and record %#x", atLeast, a, b, x.Record(m))
		}
	}
	return &sim.Scenario{
		Name: "backup", Procs: 2, Words: words, Ghosts: int(g), Class: mem.Header, Budget: b,
		Init: func(w *sim.World) { createSmall(s, w.View()) },
		Round: func(p *sim.Proc) {
			if p.ID == writer {
				write(p)
			} else {
				backUp(p)
			}
		},
		OnCrash: func(w *sim.World, p mem.ID) {
			if p == writer {
				w.Set(driven, 0)
			}
		},
	}
}
