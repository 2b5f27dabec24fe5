//go:build !sim

package mem

// simulated lets the compiler drop every branch to the simulator.
const simulated = false

type simulator struct{}

func (simulator) on() bool         { return false }
func (simulator) idealBells() bool { return false }
func (simulator) do(Op) uint64     { return 0 }
