package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// Fairness is decided in this file.
//
// Sleepers are served in order of arrival. A running process may pass the head, which
// saves a wake-up for each passage. The head is overdue once it has waited for patience,
// and been the head for leastLead. The next grant is then claimed for it, and running
// processes go to the lobby too. So a request with k others ahead of it is passed for at
// most patience + (k+1) × leastLead, plus the time that each head takes to wake. Where
// sections are short, each head is passed for leastLead first, so the lock never settles
// into one wake-up a passage.
//
// Whoever first sees that the head is overdue makes the claim. Beside the two others
// that can is the load of pmlock bench that suffers without them.
//
//   - The head, at a look.
//   - One that passes it. The head may need that one's core, and the kernel can take
//     milliseconds to arrange that. Tight loop of 8: the worst wait is four times as long.
//   - A holder that was overdue itself and whose section is slow, as it leaves. It would be
//     back before the next head had looked. Case deadline: 35 % are granted, and not 98 %.
//
// Tries and StrictFIFO requests do not heed a claim. A head that they pass in spite of one
// joins the queue, where nobody passes it.
//
// A StrictFIFO request joins the queue at once, unless an earlier occupant's request is in
// its slot, or a helper is clearing its last one away. It is then deferred, and later ones
// line up behind it in the lobby, so that they do not overtake it.
const (
	patience  = 500 * time.Microsecond
	leastLead = 200 * time.Microsecond
	// A section of slowSection loses little by a wake-up.
	slowSection = 100 * time.Microsecond
)

// Glance is a mask. Whoever passes the head looks at the clock when these bits of the
// sequence are 0.
const Glance = 15

// fairness is one slot's part in that, in each of its roles.
type fairness struct {
	site
	// As the head.
	headSince time.Duration
	lastAsked uint64 // the queue's youngest request at the claim
	// As one that passes.
	passed      ticketed
	passedSince time.Duration
	// As a holder. timed says that the section began at grantedAt, and may be slow.
	timed     bool
	grantedAt time.Duration
}

// ticketed names one stay in a lobby.
type ticketed struct {
	slot   mem.ID
	ticket uint32
}

// mayPass decides whether an uncontended call may ask.
func (f *fairness) mayPass() bool {
	door := f.m.Load(f.lobby.door)
	return door&(claimed|deferring) == 0 && !f.x.Queue.Contended(f.m) && (door&mem.IDMask == 0 || !f.standsAside(door))
}

// mayJoin decides whether a call that is not a try may make a request.
func (f *fairness) mayJoin(p phase) bool {
	switch {
	case p == claiming && f.passedDespiteClaim():
		return true
	case p >= heading && f.free(f.m):
		return true
	case f.policy.Strict:
		return !f.behindDeferred()
	}
	return p == arriving && !f.lobby.claimed(f.m) && f.free(f.m)
}

// passedDespiteClaim goes by the queue, since readers do not raise the sequence.
func (f *fairness) passedDespiteClaim() bool {
	youngest := f.youngest()
	return youngest != 0 && youngest != f.lastAsked
}

// youngest returns the node of the latest request, which no other has, or 0.
func (f *fairness) youngest() uint64 { return f.m.Load(f.x.Queue.Levels[0].Filter.Tail) }

// maySpin decides whether a call that has just arrived should poll for the mutex.
func (f *fairness) maySpin() bool { return !f.policy.Strict && !f.lobby.claimed(f.m) }

// claimIfOverdue is for the head, whose call began then. It reports whether the claim is made.
func (f *fairness) claimIfOverdue(began, now time.Duration) bool {
	overdue := now-began >= patience && now-f.headSince >= leastLead
	if !overdue && !f.lobby.claimed(f.m) {
		return false
	}
	f.lobby.claim(f.m, f.me)
	f.lastAsked = f.youngest()
	return true
}

// standsAside claims for a head that we have passed for long enough, and reports whether it did.
func (f *fairness) standsAside(door uint64) bool {
	head := f.lobby.headOf(door)
	if head == 0 || f.x.Sequence(f.m)&f.policy.Glance != 0 {
		return false
	}
	stay, now := ticketed{head, f.lobby.place(f.m, head).ticket()}, f.system.Now()
	if f.passed != stay {
		f.passed, f.passedSince = stay, now
	}
	// A head that has stood in a line has used up its patience there. But in a long line,
	// whose sleepers are far, each hand-over costs more.
	limit := patience
	if line := place(door).ticket() - stay.ticket; line > 2 && line <= shortLine {
		limit = leastLead
	}
	if now-f.passedSince < limit {
		return false
	}
	f.lobby.claim(f.m, head)
	f.m.ForceWake(f.lobby.bells.At(head)) // it may be polling
	return true
}

// granted follows an exclusive grant, for which a call waited while the mutex had so many passages.
func (f *fairness) granted(waited time.Duration, passages uint64) {
	if !f.policy.Strict && waited >= patience && uint64(waited/slowSection) > passages {
		f.timed, f.grantedAt = true, f.system.Now()
	}
}

// leaveTimed ends a timed section. It goes by that section alone, which no convoy lengthens.
func (f *fairness) leaveTimed() {
	f.timed = false
	if head := f.lobby.head(f.m); head != 0 && f.system.Now()-f.grantedAt >= slowSection {
		f.lobby.claim(f.m, head)
	}
}

// behindDeferred reports whether an earlier request is waiting to join the queue.
func (f *fairness) behindDeferred() bool {
	door := f.m.Load(f.lobby.door)
	if door&deferring == 0 {
		return false
	}
	first, _ := f.lobby.oldest(f.m, deferred)
	if first == 0 {
		f.m.CAS(f.lobby.door, door, door&^deferring)
	}
	return first != 0 && first != f.me
}

// placeChanged lets the next deferred request join the queue, if it was waiting for us.
func (f *fairness) placeChanged(was, now place) {
	if now&deferred != 0 {
		f.lobby.raise(f.m, deferring)
	} else if was&deferred != 0 && f.behindDeferred() {
		next, _ := f.lobby.oldest(f.m, deferred)
		f.lobby.wake(f.m, next)
	}
}
