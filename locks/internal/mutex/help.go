package mutex

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// Rights is a helper's standing with the slots of one mutex.
type Rights interface {
	// Drive runs f with the sole right to run slot i's request. It does nothing
	// if the slot's participant, or another helper, has that right.
	Drive(i mem.ID, f func())
	// Forfeits reports whether a recorded holder is dead and may be taken over. r is
	// the record's Entry.
	Forfeits(r Record, name string, sequence uint64) bool
	// Recover is state.Recover, inside Drive.
	Recover(i mem.ID) bool
}

// Help runs the requests of dead slots as far as they go, releases what they are
// granted, and takes over from a holder that forfeits. m must not wait. self is
// the helper's own slot, or 0.
//
// A helper that dies leaves what the slot's own crash could have left.
func (x *Mutex) Help(m *mem.Mem, self mem.ID, rights Rights) {
	for again := true; again; {
		again = false
		x.TakeOver(m, self, rights)
		for i := mem.ID(1); i <= x.Queue.Homes.Len; i++ {
			if i == self || !x.Queue.NeedsDriver(m, i) || x.Record(m).Holder() == i {
				continue
			}
			rights.Drive(i, func() {
				// It may have become the holder, and died, since we looked.
				if x.Record(m).Holder() != i && x.Queue.Drain(m, i) {
					again = true
				}
			})
		}
	}
}

// TakeOverPatience is how long a caller that does not wait for holders should try again
// while another helper is in the way of a takeover. That one has a few barriers to make.
const TakeOverPatience = time.Second

// TakeOver takes the mutex from a holder that forfeits. It reports whether there was one,
// and whether it did.
func (x *Mutex) TakeOver(m *mem.Mem, self mem.ID, rights Rights) (forfeits, taken bool) {
	sequence := x.Sequence(m)
	r, name := x.Named(m)
	i := r.Holder()
	if i == 0 || i == self || !rights.Forfeits(r.Entry(), name, sequence) {
		return false, false
	}
	rights.Drive(i, func() {
		// The verdict was on that grant. The slot may have come back since.
		if taken = x.Record(m).Entry() == r.Entry() && x.Sequence(m) == sequence && rights.Recover(i); taken {
			x.Queue.Recover(m, i)
			x.Stats().TakenOver(m)
			x.Abandon(m, i)
		}
	})
	return true, taken
}
