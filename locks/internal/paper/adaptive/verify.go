package adaptive

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/arbitrator"
)

// Verify raises an error unless the words agree with each other and with holder,
// which may be 0. It finds out by running every request to its end, so m must be
// a private copy, taken at one instant.
func (l *Lock) Verify(m *mem.Mem, holder mem.ID) {
	if holder != 0 {
		l.verifyHolder(m, holder)
		l.Exit(m, holder)
	}
	// A round in which nobody finishes still takes some request past a wait, and
	// the first to finish has far fewer waits than this.
	const patience = 64
	for idle := 0; ; idle++ {
		stuck := mem.ID(0)
		for i := mem.ID(1); i <= l.Homes.Len; i++ {
			if l.Pending(m, i) {
				if l.Drain(m, i) {
					idle = 0
				} else {
					stuck = i
				}
			}
		}
		if stuck == 0 {
			break
		}
		if idle > patience {
			fault.Damaged("a slot's request can never finish", uint64(stuck))
		}
	}
	l.verifyIdle(m)
}

func (l *Lock) verifyHolder(m *mem.Mem, holder mem.ID) {
	l.Recover(m, holder)
	if !l.Pending(m, holder) || !l.Enter(m, holder) {
		fault.Damaged("the recorded holder does not hold the lock", uint64(holder))
	}
	for i := mem.ID(1); i <= l.Homes.Len; i++ {
		if i != holder && l.Pending(m, i) {
			if l.Recover(m, i); l.Enter(m, i) {
				fault.Damaged("a second slot holds the lock", uint64(i))
			}
		}
	}
}

// verifyIdle checks that nothing is left behind, where a later request could meet it.
func (l *Lock) verifyIdle(m *mem.Mem) {
	for n := range l.Levels {
		v := &l.Levels[n]
		left := uint64(v.Arbitrator.User(m, arbitrator.Left)|v.Arbitrator.User(m, arbitrator.Right)) | m.Load(v.Splitter.Owner)
		if left != 0 || !v.Filter.Empty(m) {
			fault.Damaged("a level is taken by a slot that has no request", left)
		}
	}
	for i := mem.ID(1); i <= l.Homes.Len; i++ {
		if l.Depth(m, i) != 1 || !l.Core.Enter(m, i) {
			fault.Damaged("an idle slot's slow path is not clear", uint64(i))
		}
		l.Core.Exit(m, i)
	}
}
