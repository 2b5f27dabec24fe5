//go:build sim

// Package sim is a deterministic simulator of x86 processes that share
// persistent memory. It runs the shipped code through the seam in package mem,
// and decides at every shared operation who goes next, which stores wait in a
// store buffer, who crashes, and what power loss leaves of each cache line.
//
// [Search] visits every state within a [Budget]. [Sample] follows seeded random
// schedules. A [World] can also be driven by hand.
package sim

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/mem"
)

// Scenario is a system to simulate.
type Scenario struct {
	Name   string
	Procs  int      // numbered from 1
	Words  mem.Addr // of shared memory, which starts as zeros
	Ghosts int      // words for the checks, which no failure touches
	Class  mem.Class
	Budget Budget

	// Round is a process's program. It is run again whenever it returns, and after
	// a crash. What it does may depend only on what its Proc tells it in that run:
	// Search replays it, and takes two runs with one history to be in one state.
	Round func(p *Proc)

	// The rest is optional.

	// Init fills memory, durably, and the ghosts.
	Init func(w *World)
	// Setup drives the first steps by hand. They do not count against Budget.
	Setup func(w *World)
	// OnOp sees each operation when its process issues it.
	OnOp func(w *World, p mem.ID, op mem.Op, result uint64)
	// OnCrash runs before p loses its registers.
	OnCrash func(w *World, p mem.ID)
	// OnPowerLoss runs before anything is lost, and AfterPowerLoss after.
	OnPowerLoss, AfterPowerLoss func(w *World)
	// AtEnd runs when every process is idle for good.
	AtEnd func(w *World)
	// Owner returns the only process that uses a word, or 0. Its accesses commute
	// with everyone else's, so Search need not try every order of them.
	Owner func(a mem.Addr) mem.ID
	// Describe names a word for traces.
	Describe func(a mem.Addr) string
	// Omit is a Flush or Fence in the source to take out.
	Omit Site
}

// Budget bounds what the adversary may do in one execution.
type Budget struct {
	Crashes     int
	PowerLosses int
	// Delays is how often a store may wait in an empty store buffer. Stores behind
	// it wait too.
	Delays int
	// Preemptions bounds Search's switches away from a process that could go on.
	Preemptions int
}

// Unbounded is the Budget.Preemptions that allows every interleaving.
const Unbounded = -1

func (b Budget) String() string {
	preemptions := "any"
	if b.Preemptions != Unbounded {
		preemptions = fmt.Sprint(b.Preemptions)
	}
	return fmt.Sprintf("crashes %d, power losses %d, delayed stores %d, preemptions %s",
		b.Crashes, b.PowerLosses, b.Delays, preemptions)
}

// Ghost is the index of one of a Scenario's ghost words.
type Ghost int

// Of returns process p's word in an array from Ghosts.Array.
func (g Ghost) Of(p mem.ID) Ghost { return g + Ghost(p) - 1 }

// Ghosts hands out ghost words. Its value is how many it has.
type Ghosts int

// One returns a new word.
func (n *Ghosts) One() Ghost { return n.Array(1) }

// Array returns the first of count new words.
func (n *Ghosts) Array(count int) Ghost {
	*n += Ghosts(count)
	return Ghost(int(*n) - count)
}
