package wait

import (
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
)

// Spins is how often a request polls in a row: some microseconds, about what a sleep and
// a wake-up cost. pausesPerPoll keeps it off the holder's cache line most of the time.
const (
	Spins         = 20
	pausesPerPoll = 12
)

// Where processes outnumber cores, a holder that does not leave has often been preempted,
// and by the very process that now waits. So a call that has just arrived yields its core
// between polls, up to mostYields times. The load swarm of pmlock bench shows the gain.
//
// But a yield to a process that only computes loses a whole time slice, where a sleeper
// would have been woken at once. So a slow yield is paid for by yieldPenalty calls that
// make none. The first is forgiven. spin.c in the C library is this file's twin.
const (
	mostYields   = 4
	slowYield    = time.Millisecond
	yieldPenalty = 256
)

// yieldDebt is shared by the process, since it describes the machine.
var yieldDebt atomic.Int32

// A reader that meets a writer again within collisionGap is passing cache lines to and fro
// with it, and both run at a quarter of their speed. So it stands back for backOff. The case
// mixed-2 of pmlock bench shows the gain.
const (
	collisionGap = 3 * time.Microsecond
	backOff      = 30 * time.Microsecond
)

// collisions is a slot's memory of the writers that its readers have met.
type collisions struct{ last time.Duration }

// note is for a reader that has met a writer now.
func (c *collisions) note(s *site, now time.Duration) {
	if s.policy.Spins != 0 && now-c.last < collisionGap {
		for end := now + backOff; now < end; now = s.system.Now() {
			mem.Pause()
		}
	}
	c.last = now
}

// spinResult is how a run of polls ended.
type spinResult uint8

const (
	stillHeld spinResult = iota
	released
	retaken // another has been quicker, so the mutex is too busy for polling to win it
)

func (s *site) spin() spinResult {
	sequence := s.x.Sequence(s.m)
	for range s.policy.Spins {
		for range pausesPerPoll {
			mem.Pause()
		}
		if s.x.Sequence(s.m) != sequence {
			return retaken
		}
		if !s.x.Queue.Contended(s.m) {
			return released
		}
	}
	return stillHeld
}

// spinOnArrival reports whether the mutex has been released, to a call that began then.
func (s *site) spinOnArrival(began time.Duration) bool {
	if s.policy.Spins == 0 {
		return false
	}
	if yieldDebt.Load() > 0 {
		yieldDebt.Add(-1)
	}
	for yields, waited := 0, time.Duration(0); ; yields++ {
		if result := s.spin(); result != stillHeld {
			return result == released
		}
		if yields == mostYields || waited >= patience || yieldDebt.Load() > yieldPenalty || s.lobby.claimed(s.m) {
			return false
		}
		unix.RawSyscallNoError(unix.SYS_SCHED_YIELD, 0, 0, 0)
		waited = s.system.Now() - began
		if waited >= slowYield {
			yieldDebt.Add(yieldPenalty)
		}
		if !s.x.Queue.Contended(s.m) {
			return true
		}
	}
}
