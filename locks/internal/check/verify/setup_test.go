//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

// Set-ups start a scenario at a state that a bounded search would spend all its
// budget on reaching.

func at(kind mem.OpKind) func(mem.Op, string) bool {
	return func(op mem.Op, label string) bool { return label == "" && op.Kind == kind }
}

var atSwap, atWait = at(mem.OpSwap), at(mem.OpAwait)

func atEntry(_ mem.Op, label string) bool { return label == enters }

func reach(w *sim.World, p mem.ID, stop func(mem.Op, string) bool) {
	if !w.RunUntil(p, stop) {
		w.Failf("the set-up did not go as planned for p%d", p)
	}
}

func hold(w *sim.World, p mem.ID) {
	reach(w, p, atEntry)
	w.Step(p)
}

// crashAfterSwap takes p through its next swap, and no further.
func crashAfterSwap(w *sim.World, p mem.ID) {
	reach(w, p, atSwap)
	w.Step(p)
	w.Crash(p)
}

// split: process 1 holds the lock. Process 2 has had an unsafe failure, and is
// about to swap again into a queue that now looks empty.
func split(s *sim.Scenario) *sim.Scenario {
	s.Name += "-split"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		crashAfterSwap(w, 2)
		reach(w, 2, atSwap)
	}
	return s
}

// fragments, for a core: process 1 holds the lock, and every other has crashed
// right after its swap, so each is a fragment of the queue.
func fragments(s *sim.Scenario) *sim.Scenario {
	s.Name += "-fragments"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		for p := mem.ID(2); p <= mem.ID(s.Procs); p++ {
			crashAfterSwap(w, p)
		}
	}
	return s
}

// blackout: process 1 holds the lock, process 2 waits, and power fails.
func blackout(s *sim.Scenario) *sim.Scenario {
	s.Name += "-blackout"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		reach(w, 2, atWait)
		w.Doom()
	}
	return s
}

// unflushedExit, after split: process 1 is killed just after it frees the
// splitter, and process 2 takes it. Neither has flushed that.
func unflushedExit(s *sim.Scenario) *sim.Scenario {
	const owner = 1 // the word, in a lock at address 0
	first := split(s).Setup
	s.Name += "-unflushed"
	s.Setup = func(w *sim.World) {
		first(w)
		reach(w, 1, func(mem.Op, string) bool { return w.Word(owner) == 0 })
		w.Crash(1)
		reach(w, 2, func(mem.Op, string) bool { return w.Word(owner) == 2 })
	}
	return s
}

// twoSlow: process 1 holds the lock, and after an unsafe failure each, process 2
// holds level 2 and process 3 waits for it.
func twoSlow(s *sim.Scenario) *sim.Scenario {
	s.Name += "-two-slow"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		for p := mem.ID(2); p <= 3; p++ {
			crashAfterSwap(w, p)
			reach(w, p, atWait)
		}
	}
	return s
}

// giveUp takes p to its next wait, where it leaves its request to a helper.
func giveUp(w *sim.World, p mem.ID) {
	for range 2 { // to be impatient, and not to ask again
		reach(w, p, func(_ mem.Op, label string) bool { return label == sim.Chooses })
		w.Pick(p, 1)
	}
	reach(w, p, atWait)
}

// givenUp: process 1 holds the lock, process 2 has given up, and process 3 waits
// behind that request.
func givenUp(s *sim.Scenario) *sim.Scenario {
	s.Name += "-given-up"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		giveUp(w, 2)
		reach(w, 3, atWait)
	}
	return s
}

// unflushedRelease: process 1 is killed in Unlock just after it clears the holder
// record. Back again, it has given up behind process 2, which has given up too.
// No grant has followed to make the release durable.
func unflushedRelease(s *sim.Scenario) *sim.Scenario {
	s.Name += "-unflushed-release"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		giveUp(w, 2)
		reach(w, 1, at(mem.OpStoreRelease))
		w.Step(1)
		w.Crash(1)
		giveUp(w, 1)
	}
	return s
}

// unflushedName: process 1 is killed just after it has written its name into a slot.
func unflushedName(s *sim.Scenario) *sim.Scenario {
	s.Name += "-unflushed-name"
	s.Setup = func(w *sim.World) {
		reach(w, 1, func(op mem.Op, _ string) bool {
			return op.Kind == mem.OpStore && op.New>>32 != 0 && uint32(op.New) == uint32(len("user-1")) // the stamp
		})
		w.Step(1)
		w.Crash(1)
	}
	return s
}

// commitInFlight: process 2 has committed and handed over, and its barrier is still to come.
func commitInFlight(s *sim.Scenario) *sim.Scenario {
	s.Name += "-in-flight"
	s.Setup = func(w *sim.World) {
		hold(w, 2)
		reach(w, 2, at(mem.OpCAS))
		w.Step(2)
	}
	return s
}

// behindTheHead: process 1 holds the mutex, and process 3 sleeps in the lobby as its head.
func behindTheHead(s *sim.Scenario) *sim.Scenario {
	s.Name += "-behind-the-head"
	s.Setup = func(w *sim.World) {
		hold(w, 1)
		reach(w, 3, func(_ mem.Op, label string) bool { return label == "sleeps" })
	}
	return s
}
