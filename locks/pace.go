package locks

import "time"

// pace finds out whether a participant is eager: whether, after handing the
// mutex over, it keeps asking again at once. Only contention gets here, so the
// uncontended path reads no clock.
type pace struct {
	handedOver time.Time // our last Unlock that had a successor
	fresh      bool      // we have not asked since
	toEager    bool      // that successor was eager
	score      int
}

const (
	// atOnce is the longest pause after a hand-over that counts as none.
	atOnce = 2 * time.Microsecond
	// eagerScore takes that many such returns, and each slow one undoes two, so
	// that a program which now and then locks twice running is not eager.
	eagerScore = 8
	// Eager participants hand over after every nap. One that has not for this long
	// has changed its ways, and others must stop making room for it.
	forgetAfter = 4 * longestNap
)

func (p *pace) handOver(now time.Time, toEager bool) {
	p.handedOver, p.fresh, p.toEager = now, true, toEager
}

func (p *pace) eager() bool { return p.score >= eagerScore }

// ask notes a Lock, and reports whether it should leave the mutex to our successor
// for a while.
func (p *pace) ask(now time.Time) bool {
	pause, fresh := now.Sub(p.handedOver), p.fresh
	p.fresh = false
	switch {
	case pause > forgetAfter:
		p.score = 0
	case fresh && pause > atOnce:
		p.score = max(p.score-2, 0)
	case fresh:
		p.score = min(p.score+1, 2*eagerScore)
		return p.eager() && p.toEager
	}
	return false
}
