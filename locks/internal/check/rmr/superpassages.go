//go:build sim

package rmr

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/mem"
)

// CrashesInEnter measures, as Watched, a super-passage at level x with so many
// crashes of its own. The first comes right after the swap at that level. Each
// other comes t steps after the restart, for every t up to the one that reaches
// the critical section.
func (s Setup) CrashesInEnter(x, crashes int) (Result, error) {
	return s.sweep(x, func(m *machine, p *process, t int) (counts, more bool) {
		for n := range crashes {
			if n == 0 {
				for range min(x-1, m.levels) + 1 {
					m.past(p, mem.OpSwap)
				}
			} else {
				m.hurry(p, func() bool { return p.steps > t || m.isInside(p) })
				more = more || !m.isInside(p)
			}
			m.crash(p)
		}
		return true, more
	})
}

// CrashesInExit is CrashesInEnter with up to so many crashes in Exit, t steps
// apart. With again, each restart acquires the lock anew, as in the paper, and is
// left alone until it has. Without, it only clears the request, as in a pool.
func (s Setup) CrashesInExit(x, crashes int, again bool) (Result, error) {
	return s.sweep(x, func(m *machine, p *process, t int) (counts, more bool) {
		m.drains = !again
		for n := range crashes {
			if n == 0 || again {
				m.hurry(p, func() bool { return m.isInside(p) })
			}
			end := p.steps + t
			if m.hurry(p, func() bool { return p.steps > end || p.wanted == 0 }); p.wanted == 0 {
				break
			}
			m.crash(p)
			more = true
		}
		return more || crashes == 0, more
	})
}

// sweep runs script for t = 0, 1, ... while it asks for more. Script gets a process
// whose every acquisition goes to level x, or to the core if that comes first: the
// owners of the splitters above are stalled, and it was the last in their filters.
func (s Setup) sweep(x int, script func(m *machine, p *process, t int) (counts, more bool)) (r Result, err error) {
	lock := s.subject()
	levels := min(x-1, lock.levels)
	if levels+2 > s.Slots {
		return r, s.tooSmall(levels + 2)
	}
	for t, more := 0, true; more; t++ {
		err = lock.run(&r, someSlots(s.Slots, levels+2, 0), t, func(m *machine) {
			m.ask(1, m.procs...)
			p := m.escalate(m.procs, levels)[1]
			satisfied := func() bool { return p.wanted == 0 }
			m.hurry(p, satisfied)
			m.ask(1, p)
			m.counter.crash(p.slot) // start cold
			var counts bool
			counts, more = script(m, p, t)
			if m.hurry(p, satisfied); counts {
				m.result.Watched.add(p.request, p.level)
			}
		})
		if err != nil {
			return r, fmt.Errorf("%+v, %d steps between crashes: %w", s, t, err)
		}
	}
	return r, nil
}
