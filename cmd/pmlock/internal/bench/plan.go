package bench

import (
	"slices"
	"time"
)

// Suites are the large parts of a run.
const (
	suiteLoads    = "loads"
	suiteCrowds   = "crowds"
	suiteCommands = "commands"
	suiteJournal  = "journal"
	suiteShared   = "shared"
	suiteDisk     = "disk"
	SuiteTight    = "tight"
	SuiteProbes   = "probes"
)

// Parts returns what Config.Only can name: the suites, and the loads and cases in them.
func Parts() []string {
	names := []string{suiteLoads, suiteCrowds, suiteCommands, suiteJournal, suiteShared, suiteDisk, SuiteTight, SuiteProbes}
	for _, l := range loads {
		names = append(names, l.Name)
	}
	names = append(names, loopingFew.Name, loopingCrowd.Name)
	for _, c := range cases {
		names = append(names, c.name)
	}
	return names
}

func (c Config) wants(suite, name string) bool {
	if len(c.Only) == 0 {
		return len(c.Loads) == 0
	}
	return slices.Contains(c.Only, suite) || slices.Contains(c.Only, name)
}

func (c Config) wantsProbes() bool { return !c.NoProbes && c.wants(SuiteProbes, SuiteProbes) }

// named reports whether the lock was asked for, or no lock was.
func (c Config) named(lock string) bool { return len(c.Locks) == 0 || slices.Contains(c.Locks, lock) }

// groups returns the trials of a round. Those in a group differ only in their lock.
func (c Config) groups() (groups [][]Trial) {
	add := func(l Load, takesPart func(contender) bool) {
		var group []Trial
		for _, lock := range contenders {
			if c.named(lock.name) && takesPart(lock) {
				group = append(group, Trial{lock.name, l})
			}
		}
		if group != nil && !slices.ContainsFunc(groups, func(g []Trial) bool { return g[0].Load == l }) {
			groups = append(groups, group)
		}
	}
	addLoad := func(l Load, usual []string) {
		add(l, func(lock contender) bool {
			return slices.Contains(usual, lock.name) || len(c.Locks) > 0 && lock.reach != casesOnly && (lock.reach != alone || l.participants() == 1)
		})
	}
	for _, l := range loads {
		if c.wants(suiteLoads, l.Name) {
			addLoad(l, loadLocks)
		}
	}
	for _, l := range c.Loads {
		addLoad(l, loadLocks)
	}
	for _, l := range []Load{loopingFew, loopingCrowd} {
		if c.wants(suiteCrowds, l.Name) {
			addLoad(l, crowdLocks)
		}
	}
	if c.wants(SuiteTight, SuiteTight) {
		for _, l := range tightLoops(c.Processes, c.Sections) {
			add(l, func(lock contender) bool {
				// Under StrictFIFO the wake-ups set the pace, so one persistence stands for all.
				usual := lock.reach != contended || lock.name == nameHolderOnly+suffixFIFO
				return lock.runs(l.Processes, l.Section == 0) && (usual || len(c.Locks) > 0)
			})
		}
	}
	return groups
}

func tightLoops(processes []int, sections []time.Duration) (all []Load) {
	for _, section := range slices.Sorted(slices.Values(sections)) {
		for _, n := range slices.Sorted(slices.Values(processes)) {
			all = append(all, Load{Processes: n, Section: section})
		}
	}
	return all
}

// scenarios returns the cases of a round, each with the locks that were asked for.
func (c Config) scenarios() (chosen []scenario) {
	for _, s := range cases {
		s.locks = slices.DeleteFunc(slices.Clone(s.locks), func(lock string) bool { return !c.named(lock) })
		if c.wants(s.suite, s.name) && len(s.locks) > 0 {
			chosen = append(chosen, s)
		}
	}
	return chosen
}
