//go:build sim

package mem

const simulated = true

type simulator struct {
	do      func(Op) uint64
	futexes bool
}

func (s simulator) on() bool { return s.do != nil }

// idealBells says that Arm, Ring and Await are one operation each.
func (s simulator) idealBells() bool { return s.on() && !s.futexes }

// Simulated returns a view that hands every operation to do. Booleans come
// back as 0 or 1.
func Simulated(class Class, do func(Op) uint64) *Mem {
	return &Mem{sim: simulator{do: do}, class: class}
}

// WithFutexes returns a simulated view whose bells are the loads, stores and
// wake-ups that ship. Its waits give up at once.
func (m *Mem) WithFutexes() *Mem {
	view := *m
	view.sim.futexes = true
	return &view
}
