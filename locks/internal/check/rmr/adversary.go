//go:build sim

package rmr

import (
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
)

// The adversaries aim at swaps, and say what that does to the adaptive lock. A
// baseline gets the same failures: right after its next swap, or else where it
// blocks or holds the lock.

// escalate takes a group down some levels, and returns those who are left. At each
// level all but the first crash after the swap. Recover then empties tail, so each
// passes the filter. The second stalls as the splitter's owner, and the rest will
// lose to it. So a group of x needs (x-1) + ... + 1 failures to bring its first,
// who never crashes, to level x.
func (m *machine) escalate(group []*process, levels int) []*process {
	group = slices.Clone(group)
	for ; levels > 0 && len(group) > 1; levels-- {
		m.past(group[0], mem.OpSwap)
		for _, p := range group[1:] {
			m.past(p, mem.OpSwap)
			m.crash(p)
			m.past(p, mem.OpSwap)
		}
		m.past(group[1], mem.OpCAS)
		group = slices.Delete(group, 1, 2)
	}
	return group
}

// halve takes g of a group of 2g+1 down one level with one batch, and returns
// them. The first stalls as the splitter's owner. The rest queue in pairs, of
// which one has only just swapped. Its Recover lets the other through.
func (m *machine) halve(group []*process, systemWide bool) []*process {
	m.past(group[0], mem.OpSwap)
	m.past(group[0], mem.OpCAS)
	var broken, freed []*process
	for pair := range slices.Chunk(group[1:], 2) {
		m.past(pair[0], mem.OpSwap)
		m.settle(pair[1])
		broken, freed = append(broken, pair[0]), append(freed, pair[1])
	}
	if systemWide {
		m.batch(m.procs)
	} else {
		m.batch(broken)
	}
	m.settle(broken...)
	return freed
}

// storm returns a hook for play. It crashes a process after one swap in two, and
// after one other step in odds.
func (m *machine) storm(odds int) func(*process) {
	return func(p *process) {
		if p.pending && (p.last.Kind == mem.OpSwap && m.random.IntN(2) == 0 || m.random.IntN(odds) == 0) {
			m.crash(p)
		}
	}
}
