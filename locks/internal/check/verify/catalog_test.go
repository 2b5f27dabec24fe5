//go:build sim

package verify

import (
	"fmt"
	"strings"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/sim"
)

// entry is one run of the simulator.
type entry struct {
	scenario *sim.Scenario
	seeds    int  // so many random executions; 0 is an exhaustive search
	deep     bool // only in the soak
}

const every = sim.Unbounded

func budget(crashes, powerLosses, delays, preemptions int) sim.Budget {
	return sim.Budget{Crashes: crashes, PowerLosses: powerLosses, Delays: delays, Preemptions: preemptions}
}

// storm is a random execution's budget.
func storm(crashes, powerLosses int) sim.Budget { return budget(crashes, powerLosses, 1000, every) }

type catalog []entry

func (c *catalog) add(e entry) {
	b := e.scenario.Budget
	e.scenario.Name += fmt.Sprintf("/c%d-p%d", b.Crashes, b.PowerLosses)
	if e.seeds != 0 {
		e.scenario.Name += "-random"
	} else {
		e.scenario.Name += strings.Replace(fmt.Sprintf("-d%d-s%d", b.Delays, b.Preemptions), "-s-1", "", 1)
	}
	*c = append(*c, e)
}

func (c *catalog) search(s *sim.Scenario)            { c.add(entry{scenario: s}) }
func (c *catalog) deep(s *sim.Scenario)              { c.add(entry{scenario: s, deep: true}) }
func (c *catalog) sample(seeds int, s *sim.Scenario) { c.add(entry{scenario: s, seeds: seeds}) }

// entries returns every scenario, afresh.
func entries() catalog {
	var c catalog
	c.layers()
	c.pools()
	c.journals()
	c.groups()
	c.copies()
	c.uses()
	c.repairs()
	c.waiting()
	c.sharing()
	return c
}

func (c *catalog) layers() {
	c.search(passages(filterAlone(2), 2, budget(1, 0, 1, every)))
	c.search(passages(filterAlone(2), 1, budget(2, 1, 0, every)))
	c.search(passages(filterAlone(2), 2, budget(0, 1, 0, every)))
	c.search(passages(filterAlone(3), 1, budget(2, 0, 0, 1)))
	c.search(passages(filterAlone(3), 1, budget(0, 1, 0, 1)))
	c.deep(passages(filterAlone(3), 1, budget(2, 0, 0, every)))
	c.deep(passages(filterAlone(3), 1, budget(0, 1, 0, every)))
	c.deep(passages(filterAlone(2), 2, budget(1, 1, 0, every)))
	c.sample(100, passages(filterAlone(16), 20, storm(60, 3)))

	c.search(passages(splitterAlone(3), 1, budget(1, 1, 0, every)))
	c.search(passages(splitterAlone(2), 2, budget(2, 0, 1, every)))
	c.sample(50, passages(splitterAlone(16), 20, storm(60, 3)))

	c.search(passages(arbitratorAlone(3), 1, budget(1, 0, 1, every)))
	c.deep(passages(arbitratorAlone(3), 1, budget(2, 0, 1, every)))
	c.search(passages(arbitratorAlone(2), 2, budget(1, 1, 0, every)))
	c.sample(50, passages(arbitratorAlone(16), 20, storm(60, 3)))

	c.search(passages(coreAlone(3, 0), 1, budget(1, 0, 0, 2)))
	c.search(passages(coreAlone(3, 0), 1, budget(0, 1, 0, 2)))
	c.deep(passages(coreAlone(3, 0), 1, budget(1, 1, 0, 1)))
	c.sample(50, passages(coreAlone(16, 0), 10, storm(60, 3)))

	c.search(passages(coreAlone(2, 2), 1, budget(1, 0, 1, every)))
	c.search(passages(coreAlone(2, 2), 1, budget(1, 1, 0, 1)))
	c.search(passages(coreAlone(3, 3), 1, budget(1, 0, 0, 1)))
	c.search(passages(coreAlone(3, 2), 1, budget(1, 0, 0, 1)))
	c.search(fragments(passages(coreAlone(3, 3), 1, budget(0, 0, 0, 3))))
	c.search(fragments(passages(coreAlone(3, 3), 1, budget(1, 0, 0, 1))))
	c.deep(passages(coreAlone(2, 2), 1, budget(1, 1, 0, every)))
	c.deep(passages(coreAlone(2, 2), 2, budget(2, 0, 0, every)))
	c.deep(passages(coreAlone(3, 3), 1, budget(2, 0, 0, 1)))
	c.deep(fragments(passages(coreAlone(3, 3), 1, budget(0, 0, 0, every))))
	c.deep(fragments(passages(coreAlone(3, 3), 1, budget(1, 1, 0, 0))))
	c.sample(1000, passages(coreAlone(3, 3), 4, storm(12, 3)))
	c.sample(300, passages(coreAlone(5, 5), 6, storm(40, 3)))
	c.sample(50, passages(coreAlone(16, 3), 10, storm(100, 3)))

	// Two processes reach the core only under one level.
	c.search(passages(adaptiveAlone(2, 1, 0), 1, budget(1, 1, 0, 1)))
	c.search(passages(adaptiveAlone(2, 1, 2), 1, budget(1, 1, 0, 0)))
	c.search(split(passages(adaptiveAlone(2, 1, 2), 1, budget(1, 0, 1, every))))
	c.search(split(passages(adaptiveAlone(2, 1, 2), 1, budget(1, 1, 0, 0))))
	c.search(passages(adaptiveAlone(2, 2, 2), 1, budget(1, 0, 1, every)))
	c.search(split(passages(adaptiveAlone(2, 2, 2), 1, budget(0, 1, 0, 2))))
	c.search(split(passages(adaptiveAlone(2, 2, 2), 1, budget(1, 1, 0, 0))))
	c.search(unflushedExit(passages(adaptiveAlone(2, 2, 2), 1, budget(0, 1, 0, 1))))
	c.search(twoSlow(passages(adaptiveAlone(3, 2, 2), 1, budget(1, 0, 0, 1))))
	c.search(split(passages(adaptiveAlone(3, 2, 2), 1, budget(1, 0, 0, 1))))
	c.deep(passages(adaptiveAlone(2, 2, 2), 1, budget(2, 0, 0, every)))
	c.deep(passages(adaptiveAlone(2, 1, 0), 1, budget(1, 1, 0, every)))
	c.deep(twoSlow(passages(adaptiveAlone(3, 2, 2), 1, budget(1, 1, 0, 0))))
	c.sample(1000, passages(adaptiveAlone(4, 2, 2), 4, storm(20, 3)))
	c.sample(50, passages(adaptiveAlone(16, 4, 3), 10, storm(200, 2)))
}

func (c *catalog) pools() {
	const step, holder, none = format.EveryStep, format.HolderOnly, format.None
	// with fills in what most scenarios share.
	with := func(name string, persistence format.Persistence, users int, passages uint64, b sim.Budget, p pool) *sim.Scenario {
		p.name, p.persistence, p.users, p.passages, p.budget = name, persistence, users, passages, b
		p.levels = max(p.levels, 1)
		return p.scenario()
	}
	shipped := pool{levels: 2, ports: 2, direct: true} // the shape of a pool with up to 4 slots

	c.search(with("lock", step, 2, 1, budget(0, 1, 0, every), shipped))
	c.search(with("lock", step, 2, 1, budget(1, 1, 0, 0), shipped))
	c.search(with("lock", step, 3, 1, budget(0, 1, 0, 0), shipped))
	c.deep(with("lock", step, 2, 1, budget(0, 1, 1, every), shipped))
	c.deep(with("lock", step, 2, 1, budget(1, 1, 0, 1), shipped))
	c.deep(with("lock", step, 3, 1, budget(0, 1, 0, 1), shipped))
	c.deep(with("lock-none", none, 2, 1, budget(2, 0, 0, every), shipped))
	c.deep(with("lock-none", none, 3, 1, budget(1, 0, 0, 2), shipped))
	c.search(with("lock-none", none, 2, 1, budget(1, 0, 1, every), shipped))
	c.search(with("lock-none", none, 2, 2, budget(1, 0, 0, 2), shipped))
	c.search(with("lock-none", none, 3, 1, budget(1, 0, 0, 1), shipped))
	c.search(split(with("lock", step, 2, 1, budget(0, 2, 0, 0), shipped)))
	c.search(with("lock-inherit", step, 2, 1, budget(1, 1, 0, 0), pool{levels: 2, ports: 2}))
	// With a second passage, one user queues behind the request that the other inherits and clears.
	c.search(with("lock-inherit", step, 2, 2, budget(0, 1, 0, 1), pool{levels: 2, ports: 2}))
	c.deep(with("lock-inherit", step, 2, 1, budget(0, 1, 0, 2), pool{levels: 2, ports: 2}))
	c.search(givenUp(with("give-up", step, 3, 1, budget(0, 1, 0, 0), pool{impatient: true})))
	reopened := pool{impatient: true, open: true}
	c.deep(unflushedRelease(with("give-up", holder, 2, 2, budget(0, 1, 0, 0), reopened)))
	c.sample(2000, unflushedRelease(with("give-up", holder, 2, 2, storm(0, 1), reopened)))
	c.search(with("give-up", step, 2, 1, budget(0, 1, 0, 1), pool{impatient: true}))
	c.deep(with("give-up", step, 2, 1, budget(0, 1, 0, 2), pool{impatient: true, direct: true}))

	c.search(with("help", none, 2, 1, budget(2, 0, 0, 0), pool{helpers: 1, mortal: 1, takeOver: true}))
	c.search(with("help", none, 2, 1, budget(1, 0, 0, 1), pool{helpers: 1, eager: 1, mortal: 1, takeOver: true}))
	c.search(with("help", step, 2, 1, budget(1, 1, 0, 0), pool{helpers: 1, anonymous: 1}))
	c.search(with("help-take-over", step, 2, 1, budget(0, 1, 0, 0), pool{helpers: 1, eager: 1, mortal: 1, takeOver: true}))
	c.deep(with("help-take-over", step, 2, 1, budget(1, 1, 0, 0), pool{helpers: 1, eager: 1, mortal: 1, takeOver: true}))
	c.deep(with("help", none, 2, 1, budget(2, 0, 0, 1), pool{helpers: 1, eager: 1, mortal: 1, takeOver: true}))

	c.deep(with("rebuild", holder, 2, 1, budget(0, 1, 0, 0), pool{open: true}))
	c.deep(blackout(with("rebuild", holder, 2, 1, budget(1, 1, 0, 1), pool{open: true})))
	c.deep(with("create", step, 2, 1, budget(1, 1, 0, 0), pool{create: true, open: true, slots: 2}))
	c.search(with("rebuild", holder, 1, 2, budget(0, 1, 0, 0), pool{open: true}))
	c.deep(with("rebuild", holder, 1, 1, budget(1, 1, 0, 0), pool{open: true}))
	c.deep(blackout(with("rebuild", holder, 2, 1, budget(0, 2, 0, 0), pool{open: true})))
	c.search(blackout(with("rebuild", holder, 2, 1, budget(1, 1, 0, 0), pool{open: true})))
	c.search(with("create", step, 2, 1, budget(0, 1, 0, 0), pool{create: true, open: true, slots: 2}))
	c.search(with("create", step, 1, 1, budget(1, 1, 0, 0), pool{create: true, open: true, slots: 1}))
	c.search(with("create-none", none, 1, 1, budget(0, 1, 0, 0), pool{create: true, open: true, slots: 1, anonymous: 1}))
	c.search(with("repair", step, 1, 1, budget(1, 1, 0, 0), pool{open: true, repair: true}))
	c.search(with("repair-damage", holder, 1, 1, budget(0, 1, 0, 0), pool{open: true, repair: true, damaged: true}))
	c.search(with("slots", step, 2, 1, budget(1, 1, 0, 0), pool{slots: 1}))
	// Here no barrier of the filter's lies between a name and its holder record.
	c.search(with("slots-holder-only", holder, 1, 1, budget(0, 1, 0, 0), pool{open: true, slots: 1}))
	c.search(unflushedName(with("slots-holder-only", holder, 1, 1, budget(0, 1, 0, 0), pool{open: true, slots: 1})))
	c.deep(with("slots-holder-only", holder, 1, 1, budget(1, 1, 0, 0), pool{open: true, slots: 1}))
	c.search(with("slots-long-names", step, 2, 1, budget(0, 1, 0, 0), pool{slots: 1, longNames: true}))

	all := pool{levels: 2, ports: 2, impatient: true, helpers: 2, eager: 20, takeOver: true, mortal: 0b0011, anonymous: 0b0101, check: true}
	c.sample(500, with("everything", step, 4, 6, storm(20, 3), all))
	deepHelp := pool{levels: 1, ports: 2, impatient: true, helpers: 2, eager: 200, takeOver: true, check: true}
	c.sample(300, with("everything-in-the-core", step, 6, 8, storm(80, 4), deepHelp))
	all.open, all.create, all.slots, all.longNames = true, true, 4, true
	c.sample(200, with("everything-reopened", step, 5, 4, storm(20, 3), all))
	c.sample(200, with("everything-holder-only", holder, 5, 4, storm(20, 3), all))
	c.sample(100, with("everything-none", none, 5, 4, storm(20, 3), all))
	c.sample(1000, with("give-up", step, 3, 2, storm(1, 2), pool{impatient: true, check: true}))
	c.sample(300, with("lock", step, 4, 6, storm(20, 3), pool{levels: 2, ports: 2, check: true}))
	c.sample(40, with("lock", step, 16, 20, storm(200, 3), pool{levels: 3, ports: 3}))
	c.sample(20, with("lock", step, 16, 20, storm(0, 0), pool{levels: 3, ports: 3}))
}
