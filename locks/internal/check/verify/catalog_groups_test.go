//go:build sim

package verify

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

func each(kinds ...sectionKind) []sectionKind { return kinds }

func (c pair) with(name string, persistence format.Persistence, b sim.Budget, sections ...[]sectionKind) *sim.Scenario {
	c.name, c.persistence, c.budget, c.sections, c.passages = name, persistence, b, sections, max(c.passages, 1)
	return c.scenario()
}

// killedEnding: process 1 is killed with its change made. With committed set that is just after the
// store that commits it.
func killedEnding(committed bool, s *sim.Scenario) *sim.Scenario {
	s.Name += "-killed"
	s.Setup = func(w *sim.World) {
		reach(w, 1, func(_ mem.Op, label string) bool { return label == endsSection })
		if committed {
			reach(w, 1, at(mem.OpFence))
			reach(w, 1, at(mem.OpStoreRelease))
			w.Step(1)
		}
		w.Crash(1)
	}
	return s
}

// returned: process 1 has died, and attached again.
func returned(s *sim.Scenario) *sim.Scenario {
	s.Setup = func(w *sim.World) {
		reach(w, 1, func(_ mem.Op, label string) bool { return label == isAttached })
	}
	return s
}

func (c *catalog) groups() {
	const step, holder, none = format.EveryStep, format.HolderOnly, format.None
	crash, loss := budget(1, 0, 0, 0), budget(0, 1, 0, 0)
	either := each(single(0), single(1))
	helped, eager := pair{helpers: 1, mortal: 1}, pair{helpers: 1, mortal: 1, eager: 1}

	c.search(pair{brief: true}.with("alone", step, loss, each(grouped(commits), known(0))))
	c.search(pair{brief: true}.with("alone-holder-only", holder, loss, each(grouped(commits), grouped(undoes), nested(0, commits), nested(1, abandons))))
	c.sample(1000, pair{}.with("abandon", holder, storm(0, 1), each(grouped(abandons))))
	c.search(pair{brief: true, fresh: true}.with("first-open", holder, budget(1, 1, 0, 0), each(single(0))))
	c.search(pair{brief: true}.with("known-hand-over", holder, budget(0, 1, 0, 1), each(single(0)), each(known(0))))
	c.search(pair{}.with("known", holder, loss, each(known(0), persisted(0))))
	c.search(returned(pair{}.with("re-entry", holder, loss, each(returnsInAGroup))))
	c.search(helped.with("take-over", none, crash, each(grouped(commits)), either))
	c.search(helped.with("nested", none, crash, each(nested(0, commits), nested(1, commits)), either))
	c.search(pair{helpers: 1, anonymous: 1}.with("nested-anonymous", none, crash, each(nested(1, commits)), either))
	c.search(helped.with("nested-ends", none, budget(0, 0, 0, 1), each(nested(1, abandons), nested(0, fails), nested(1, undoes)), either))
	c.search(killedEnding(false, eager.with("nested", none, budget(0, 0, 0, 1), each(nested(1, commits)), each(single(0)))))
	c.sample(1000, killedEnding(true, pair{helpers: 1, mortal: 1, eager: 2}.with("nested", holder, storm(0, 1), each(nested(1, commits)), each(single(0)))))
	c.deep(eager.with("take-over", none, budget(1, 0, 0, 1), each(grouped(commits)), either))

	kinds := each(single(0), single(1), known(0), known(1), timesOut, grouped(commits), grouped(undoes), grouped(abandons))
	for n := range both {
		kinds = append(kinds, nested(n, commits), nested(n, undoes), nested(n, abandons), nested(n, fails))
	}
	all := pair{passages: 5, helpers: 2, eager: 30, anonymous: 0b010, mortal: 0b001}
	c.sample(600, all.with("everything-none", none, storm(12, 0), kinds, kinds, kinds))
	c.sample(400, all.with("everything-holder-only", holder, storm(8, 3), kinds, kinds, kinds))
	c.sample(100, all.with("everything", step, storm(8, 3), kinds, kinds, kinds))
}

func TestBarriersOfAGroupAndOfKnownParts(t *testing.T) {
	for want, kind := range map[int]sectionKind{5: grouped(commits), 4: single(0), 3: known(0)} {
		w := sim.NewWorld(pair{}.with("", format.HolderOnly, budget(0, 1, 0, 0), each(kind)))
		runOut(w, 1)
		w.Close()
		require.Empty(t, w.Failure())
		assert.Equal(t, want, w.Barriers)
	}
}
