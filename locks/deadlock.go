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
	overdue := mu.request.StoodStill() - wait.Stall
	// A takeover ends a deadlock, but only if the other side has the option too.
	if overdue < p.options.TakeOverAfter {
		return nil
	}
	ours := mu.me.interrupted()
	if len(ours) == 0 {
		return nil
	}
	// Walk from holder to the mutexes that it waits for, and on to their holders.
	visited := map[mem.ID]bool{mu.slot: true}
	for next := p.holders(mu.index); len(next) > 0; next = next[1:] {
		holder := next[0]
		if visited[holder] {
			continue
		}
		visited[holder] = true
		for index := range p.state.UsedMutexes(p.mem) {
			if p.state.Mutex(index).Record(p.mem).Holder() == holder || !p.waits(holder, index) || !p.alive(holder, index) {
				continue
			}
			if slices.Contains(ours, index) {
				return fmt.Errorf("%w: its holder is waiting for mutex %d, which this name died holding; "+
					"lock that one first", ErrDeadlock, index)
			}
			next = append(next, p.holders(index)...)
		}
	}
	return nil
}

// holders returns the writer of a mutex, or its readers.
func (p *Pool) holders(index int) (slots []mem.ID) {
	if holder := p.state.Mutex(index).Record(p.mem).Holder(); holder != 0 {
		return []mem.ID{holder}
	}
	for _, reader := range p.readers(index) {
		slots = append(slots, mem.ID(reader.Slot+1))
	}
	return slots
}
