package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// The head claims its turn for itself, but it may need the core of whoever is passing
// it, and the kernel can take milliseconds to arrange that. So those that pass claim for it too.

// passed is the head that a request last saw as it passed, and since when.
type passed struct {
	head   mem.ID
	ticket uint32
	since  time.Duration
}

// mayPass is asked before passing a head. It looks at the clock once in many passages.
func (r *Request) mayPass(door uint64) bool {
	return r.x.Sequence(r.m)&r.policy.Glance != 0 || !r.standAside(door)
}

// standAside claims for a head that we have passed for long enough, and reports whether it did.
func (r *Request) standAside(door uint64) bool {
	head := r.lobby.headOf(door)
	if head == 0 {
		return false
	}
	ticket, now := r.lobby.place(r.m, head).ticket(), r.sleeper.system.Now()
	if p := &r.passed; p.head != head || p.ticket != ticket {
		*p = passed{head: head, ticket: ticket, since: now}
	}
	// A head that has stood in a line has used up its patience there. But in a long line,
	// whose sleepers are far, each hand-over costs more.
	turn := patience
	if line := place(door).ticket() - ticket; line > 2 && line <= shortLine {
		turn = shortestTurn
	}
	if now-r.passed.since < turn {
		return false
	}
	r.lobby.claim(r.m, head)
	r.m.Rouse(r.lobby.bells.At(head)) // it may be polling
	return true
}

// Leaving comes before the release of an exclusive grant.
func (r *Request) Leaving() {
	if r.timed {
		r.handOver()
	}
}

// handOver claims for the head after one slow section.
func (r *Request) handOver() {
	r.timed = false
	if head := r.lobby.head(r.m); head != 0 && r.sleeper.system.Now()-r.grantedAt >= slowPassage {
		r.lobby.claim(r.m, head)
	}
}
