//go:build sim

package mem

const simulated = true

type simulator struct{ do func(Op) uint64 }

func (s simulator) on() bool { return s.do != nil }

// Simulated returns a view that hands every operation to do. Booleans come
// back as 0 or 1.
func Simulated(class Class, do func(Op) uint64) *Mem {
	return &Mem{sim: simulator{do}, class: class}
}
