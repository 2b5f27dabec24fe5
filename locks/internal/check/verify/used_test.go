//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/state"
)

func (c *catalog) uses() {
	c.search(firstUse("rebuild-used-slot", 65, 1, budget(0, 1, 0, 0)))
	c.search(firstUse("rebuild-used-mutex", 1, 17, budget(1, 1, 0, 0)))
	c.search(survey(budget(0, 1, 0, 0)))
}

// recording returns a pool that is just large enough to record its use. A State remembers
// what it trusts, so each process needs its own.
func recording(slots, mutexes, journalSize int) *state.State {
	h := format.Header{Version: format.Version, Slots: slots, Mutexes: mutexes, DataSize: 8, JournalSize: journalSize, Persistence: format.HolderOnly}
	return state.NewShaped(h, shape(slots, 1, 0), state.Page/2)
}

// takeLast takes the last mutex from the last slot.
func takeLast(s *state.State, m *mem.Mem) {
	i, n := s.Slots(), s.Header.Mutexes-1
	s.UseSlot(m, i)
	s.UseMutex(m, n)
	s.Mutex(n).Queue.Recover(m, i)
	s.Mutex(n).Lock(m, i)
}

// used is a scenario after which the next opener must leave all of the pool sound, though it
// looks only at what is recorded.
func used(name string, fresh func() *state.State, init, call func(*mem.Mem), b sim.Budget) *sim.Scenario {
	var g sim.Ghosts
	finished := g.One()
	return judged(&sim.Scenario{
		Name: name, Procs: 1, Words: mem.Addr(fresh().Size() / mem.WordSize), Ghosts: int(g), Class: mem.Record, Budget: b,
		Init: func(w *sim.World) {
			format.Begin(w.View(), firstSession)
			fresh().Start(w.View(), firstSession)
			init(w.View())
		},
		Round:       once(finished, call),
		OnPowerLoss: func(w *sim.World) { w.Set(finished, 1) }, // the rest is the next opener's
	}, func(w *sim.World) {
		opener, m := fresh(), w.Copy()
		opener.Start(m, firstSession)
		opener.CheckUsed(m)
		last := opener.Header.Mutexes - 1
		if journal, room := opener.Mutex(last).JournalPlace(); room != 0 && !opener.Used(m, last) && m.Load(journal) != 0 {
			w.Failf("use: the journal of an unused mutex is not zeros")
		}
		fresh().Check(m, true) // which trusts nothing, and so reads all
	})
}

func firstUse(name string, slots, mutexes int, b sim.Budget) *sim.Scenario {
	fresh := func() *state.State { return recording(slots, mutexes, 8) }
	return used(name, fresh, func(*mem.Mem) {}, func(m *mem.Mem) { takeLast(fresh(), m) }, b)
}

// survey opens a pool from before there were records. The bit of its last mutex is not in
// the line of the bit that vouches for it.
func survey(b sim.Budget) *sim.Scenario {
	const mutexes = 513
	fresh := func() *state.State { return recording(1, mutexes, 0) }
	offset, size := fresh().MutexBytes(mutexes - 1)
	last := mem.Span{First: mem.Addr(offset / mem.WordSize), End: mem.Addr((offset + size) / mem.WordSize)}
	return used("rebuild-survey", fresh, func(m *mem.Mem) {
		takeLast(fresh(), m)
		m.Store(format.UsedMutexes, 0)
		m.Store(format.UsedMutexes+mem.Line, 0)
	}, func(m *mem.Mem) {
		s := fresh()
		s.Written = func(whole mem.Span) []mem.Span { // which keeps the search short
			if whole.End != last.End || whole.First == whole.End {
				return nil
			}
			return []mem.Span{last}
		}
		s.Survey(m)
	}, b)
}
