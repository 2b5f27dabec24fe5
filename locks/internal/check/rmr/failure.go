//go:build sim

package rmr

import "github.com/pmlock/pmlock/internal/mem"

// crash is a single failure.
func (m *machine) crash(p *process) {
	m.result.Singles++
	m.fail(0, p)
}

// batch crashes several processes at one instant.
func (m *machine) batch(victims []*process) {
	m.result.Batches++
	view, occupied := m.world.View(), 1
	for _, p := range m.procs {
		occupied = max(occupied, m.layout.Depth(view, p.slot))
	}
	m.fail(occupied, victims...)
}

// fail starts a consequence interval, which lasts until every request that is
// pending now has been satisfied.
func (m *machine) fail(occupied int, victims ...*process) {
	m.failures++
	m.owed, m.occupied = m.pending, occupied
	for _, p := range victims {
		if p.last.Kind == mem.OpSwap {
			if m.isFilterTail(p.last.Addr) {
				m.result.Unsafe++
			} else {
				m.result.Repairs++
			}
		}
		if next, label := m.world.Next(p.id); label != outside {
			if next.Kind == mem.OpAwait { // it has been spinning
				p.passage = p.passage.plus(m.counter.charge(p.slot, next))
			}
			m.endPassage(p)
		}
		m.counter.crash(p.slot)
		m.world.Crash(p.id)
		m.list(p)
	}
}
