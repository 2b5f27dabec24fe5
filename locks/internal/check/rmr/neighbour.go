//go:build sim

package rmr

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/mem"
)

// Neighbour crashes one process again and again while the holder stalls. Each of
// the others stays in a single passage, so the worst passage shows whether a
// restart costs them anything. Every process takes a turn as the one that crashes.
//
// One process stays at each level, and three meet in the core's first queue,
// where the last has had to wait for the second during a repair.
func (s Setup) Neighbour(crashes int) (r Result, err error) {
	lock := s.subject()
	slots := []mem.ID{3}
	for n := range lock.levels {
		slots = append(slots, mem.ID(4+n))
	}
	slots = append(slots, 2, 1)
	const threePorts = 5 // the fewest slots at which a queue has them
	if need := max(len(slots), threePorts); need > s.Slots {
		return r, s.tooSmall(need)
	}
	for seed := range 2 * len(slots) {
		err = lock.run(&r, slots, seed, func(m *machine) {
			m.ask(1, m.procs...)
			three := m.escalate(m.procs, m.levels)
			if seed%2 == 0 { // the fast paths get to the arbitrators first
				m.settle(m.procs[1 : 1+m.levels]...)
			}
			m.settle(three[0])
			m.past(three[1], mem.OpSwap)
			m.past(three[2], mem.OpSwap)
			m.crash(three[2])
			m.settle(three[2])
			m.settle(m.procs...)
			for range crashes {
				m.crash(m.procs[seed/2])
				m.settle(m.procs...)
			}
		})
		if err != nil {
			return r, fmt.Errorf("%+v, seed %d: %w", s, seed, err)
		}
	}
	return r, nil
}
