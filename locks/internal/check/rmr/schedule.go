//go:build sim

package rmr

import (
	"math/rand/v2"

	"github.com/pmlock/pmlock/internal/mem"
)

// bursts are the schedules: a process chosen at random takes up to this many
// steps. The first splits every race. The last lets each run until it blocks or
// holds the lock, so that they pile up.
var bursts = []int{1, 4, 16, livelock}

// someSlots returns count of n slots, in an order that depends on the seed.
func someSlots(n, count, seed int) []mem.ID {
	slots := make([]mem.ID, count)
	for k, slot := range rand.New(rand.NewPCG(uint64(seed), 1)).Perm(n)[:count] {
		slots[k] = mem.ID(slot + 1)
	}
	return slots
}

// ask gives each process more requests to satisfy.
func (m *machine) ask(requests int, procs ...*process) {
	for _, p := range procs {
		p.wanted += requests
		m.list(p)
	}
}

func (m *machine) list(p *process) {
	if !p.listed {
		p.listed, m.ready = true, append(m.ready, p)
	}
}

// pick returns a random process that can step, or nil.
func (m *machine) pick() *process {
	for len(m.ready) > 0 && !m.failed() {
		n, end := m.random.IntN(len(m.ready)), len(m.ready)-1
		p := m.ready[n]
		if m.world.Enabled(p.id) {
			return p
		}
		p.listed, m.ready[n] = false, m.ready[end]
		m.ready = m.ready[:end]
	}
	return nil
}

func (m *machine) isInside(p *process) bool {
	_, label := m.world.Next(p.id)
	return label == inside
}

// step takes one step of p, and reports whether it could.
func (m *machine) step(p *process) bool {
	if m.failed() || !m.world.Enabled(p.id) {
		return false
	}
	m.world.Step(p.id)
	return true
}

// play runs random bursts until nobody can step. After each step it calls
// after, which may be nil, and may crash processes.
func (m *machine) play(burst int, after func(*process)) {
	for p := m.pick(); p != nil; p = m.pick() {
		for left := 1 + m.random.IntN(burst); left > 0 && m.step(p); left-- {
			if after != nil {
				after(p)
			}
			if m.isInside(p) {
				break
			}
		}
	}
}

// past runs p through its next operation of one kind, unless it blocks or reaches
// the critical section first.
func (m *machine) past(p *process, kind mem.OpKind) {
	for !m.isInside(p) && m.step(p) && p.last.Kind != kind {
		continue
	}
}

// settle runs processes until each is blocked or in the critical section.
func (m *machine) settle(procs ...*process) {
	for moved := true; moved; {
		moved = false
		for _, p := range procs {
			for !m.isInside(p) && m.step(p) {
				moved = true
			}
		}
	}
}

// hurry runs p until done holds. Others move only while p cannot.
func (m *machine) hurry(p *process, done func() bool) {
	for !done() {
		if !m.step(p) {
			q := m.pick()
			if q == nil {
				return
			}
			m.step(q)
		}
	}
}
