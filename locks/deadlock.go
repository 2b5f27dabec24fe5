package locks

import (
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// deadlock finds the one cycle that a fixed locking order does not rule out. A
// restart holds the mutexes that it died holding before it asks for any. If it
// starts with an earlier one, that one's holder may be waiting for the later.
// Unless that holder takes over, nothing ends the cycle, and an error beats a hang.
func (mu *Mutex) deadlock() error {
	p := mu.me.pool
	// A takeover ends a deadlock, but only if the other side has the option too.
	if mu.request.StoodStill()-wait.Stall < p.options.TakeOverAfter {
		return nil
	}
	ours := mu.me.interrupted()
	if len(ours) == 0 {
		return nil
	}
	// Walk from mutex to holder to the mutexes that the holder waits for.
	visited := map[mem.ID]bool{0: true, mu.me.slot: true}
	for next := []int{mu.index}; len(next) > 0; next = next[1:] {
		holder := p.state.Mutex(next[0]).Record(p.mem).Holder()
		if visited[holder] {
			continue
		}
		visited[holder] = true
		for index := range mu.me.mutexes {
			if p.state.Mutex(index).Record(p.mem).Holder() == holder || !p.waits(holder, index) || !p.alive(holder, index) {
				continue
			}
			if slices.Contains(ours, index) {
				return fmt.Errorf("%w: its holder is waiting for mutex %d, which this name died holding; "+
					"lock that one first", ErrDeadlock, index)
			}
			next = append(next, index)
		}
	}
	return nil
}
