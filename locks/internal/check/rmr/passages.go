//go:build sim

package rmr

import (
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
)

// repeat runs script on count random slots, under every schedule and seed.
func (s Setup) repeat(total *Result, count int, script func(m *machine, burst int)) error {
	if count > s.Slots {
		return s.tooSmall(count)
	}
	lock := s.subject()
	for seed := range s.Seeds * len(bursts) {
		err := lock.run(total, someSlots(s.Slots, count, seed), seed, func(m *machine) { script(m, bursts[seed%len(bursts)]) })
		if err != nil {
			return fmt.Errorf("%+v, seed %d: %w", s, seed, err)
		}
	}
	return nil
}

// Quiet has no failures. Two processes contend, then three, then all. The small
// crowds find the races that a long queue hides.
func (s Setup) Quiet() (r Result, err error) {
	for _, crowd := range []int{2, min(3, s.Slots), s.Slots} {
		err = s.repeat(&r, crowd, func(m *machine, _ int) { m.ask(max(2, 128/crowd), m.procs...) })
		if err != nil {
			break
		}
	}
	return r, err
}

// Escalation drives a process to level x with x(x-1)/2 unsafe failures of others.
func (s Setup) Escalation(x int) (Result, error) { return s.Batches(0, x, false) }

// Batches drives a process down one level with each batch, and then x-1 more with
// x(x-1)/2 single failures. A partial batch hits only processes that have just
// swapped. It needs (x+1)·2^batches - 1 slots.
func (s Setup) Batches(batches, x int, systemWide bool) (r Result, err error) {
	err = s.repeat(&r, (x+1)<<batches-1, func(m *machine, burst int) {
		m.ask(1, m.procs...)
		group := m.procs
		for range batches {
			group = m.halve(group, systemWide)
		}
		first := m.escalate(group, x-1)[0]
		m.past(first, mem.OpSwap)
		if burst == livelock { // let it find a rival in every arbitrator
			m.settle(slices.DeleteFunc(slices.Clone(m.procs), func(p *process) bool { return p == first })...)
		}
	})
	return r, err
}

// Scattered has a crowd contend at random, and crashes a process after one swap
// in two until there have been so many failures.
func (s Setup) Scattered(crowd, failures int) (r Result, err error) {
	err = s.repeat(&r, crowd, func(m *machine, burst int) {
		m.ask(2+2*failures/crowd, m.procs...)
		m.play(burst, func(p *process) {
			if m.failures < failures && p.last.Kind == mem.OpSwap && m.random.IntN(2) == 0 {
				m.crash(p)
			}
		})
	})
	return r, err
}

// RandomBatches has a crowd contend at random, with some batches and single
// failures, each right after a swap. Every other batch is system-wide, and the
// rest hit a random half of the crowd.
func (s Setup) RandomBatches(crowd int) (r Result, err error) {
	err = s.repeat(&r, crowd, func(m *machine, burst int) {
		m.ask(8, m.procs...)
		m.play(burst, func(p *process) {
			switch {
			case p.last.Kind != mem.OpSwap || m.random.IntN(4) != 0:
			case m.random.IntN(2) == 0:
				m.crash(p)
			case m.result.Batches%2 == 0:
				m.batch(m.procs)
			default:
				m.batch(slices.DeleteFunc(slices.Clone(m.procs), func(q *process) bool { return q != p && m.random.IntN(2) == 0 }))
			}
		})
	})
	return r, err
}

// Unlimited drives all the processes that it can into the core, crashes them
// after their swaps there, and goes on crashing them until all have finished.
// A few then do the same many times over, with and without that start.
func (s Setup) Unlimited() (r Result, err error) {
	for _, crowd := range []struct{ size, rounds int }{{s.Slots, 1}, {min(s.Slots, 12), 8}} {
		err = s.repeat(&r, crowd.size, func(m *machine, burst int) {
			for round := range crowd.rounds {
				if round%2 == 0 {
					m.ask(1, m.procs...)
					m.escalate(m.procs, m.levels+1)
				} else {
					m.ask(max(2, 24/crowd.size), m.procs...)
				}
				m.play(burst, m.storm(400))
			}
		})
		if err != nil {
			break
		}
	}
	return r, err
}

// Subside drives a crowd as deep as it goes, and then lets it contend, without a
// pause or another failure, until long after the consequence interval.
func (s Setup) Subside(crowd int) (r Result, err error) {
	err = s.repeat(&r, crowd, func(m *machine, _ int) {
		m.ask(6, m.procs...)
		m.escalate(m.procs, m.levels+1)
	})
	return r, err
}

func (s Setup) tooSmall(need int) error {
	return fmt.Errorf("%+v: the experiment needs %d slots", s, need)
}
