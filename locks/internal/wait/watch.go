package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// watch is what a request has seen of the mutex. It is kept across calls, or callers
// with short deadlines would never get past a pause, or learn why they time out.
type watch struct {
	sequence uint64
	since    time.Duration // when that was first seen
	seen     bool
	helped   bool          // a thorough look has cleared the way since
	verified time.Duration // when the mutex was last searched for damage

	thorough   bool          // this look asks the kernel whether sleepers are alive
	unanswered mem.ID        // a sleeper whose turn has come, found by this look
	takeOverIn time.Duration // how much longer the holder must stay dead, or 0
	mourned    mutex.Record  // the dead holder of which the others have been told

	summons summons
}

// summons is a call to a sleeper whose turn has come.
type summons struct {
	slot       mem.ID
	since      time.Duration
	shown      place // its place, at shownAt
	shownAt    time.Duration
	rollCalled bool
	answered   bool // it is awake, and has had to wait again
}

func (w *watch) note(sequence uint64, now time.Duration) {
	if !w.seen || sequence != w.sequence {
		*w = watch{sequence: sequence, since: now, seen: true}
	}
}

// StoodStill returns for how long the mutex has not been seen to change hands.
func (r *Request) StoodStill() time.Duration { return r.call.looked - r.watch.since }

// oversee clears the mutex's way of the dead, the paused and those who gave up.
// Unless it is thorough it does only what needs no death.
func (r *Request) oversee(now time.Duration, thorough bool) {
	w, m := &r.watch, r.m
	w.note(r.x.Sequence(m), now)
	w.unanswered, w.thorough = 0, thorough
	switch holder := r.x.Record(m).Holder(); {
	case !thorough && (holder != 0 || r.free(m)):
		return
	case holder != 0 && w.helped && !r.takeOver():
		return // while one holder stays, no more waiters can come into the way
	}
	w.helped = thorough
	if r.help(); !thorough || r.x.Record(m).Holder() != 0 {
		return
	}
	if w.unanswered != 0 && now-w.since >= patience {
		r.summon(now)
	}
	if now-max(w.since, w.verified) >= Stall && (r.queued || !r.free(m)) {
		// Somebody is paused, or the state is damaged. Damage is raised here, or was
		// only a lost ring, which asking again makes good.
		r.x.Check(m)
		r.x.Verify(m)
		w.verified, r.stop.bell = now, mem.Bell{}
	}
}

func (r *Request) help() { r.x.Help(r.m, r.sleeper.me, helper{r}) }

func (r *Request) takeOver() bool {
	r.watch.thorough, r.watch.takeOverIn = true, 0
	return r.x.TakeOver(r.m, r.sleeper.me, helper{r})
}

// summon calls a sleeper whose turn has come, then everybody, and in the end
// passes over all who have not answered.
func (r *Request) summon(now time.Duration) {
	const first = grace / 4
	s, slot := &r.watch.summons, r.watch.unanswered
	switch {
	case s.slot != slot || r.lobby.place(r.m, slot).present():
		r.lobby.call(r.m, slot)
		*s = summons{slot: slot, since: now, shown: r.lobby.place(r.m, slot), shownAt: now, answered: s.slot == slot}
	case !s.rollCalled && now-s.since >= first:
		r.lobby.callRoll(r.m, r.sleeper.me)
		s.since, s.rollCalled = now, true
	case s.rollCalled && now-s.since >= grace-first:
		r.lobby.markAbsent(r.m)
		*s = summons{}
		r.help()
	}
	r.lobby.appoint(r.m, r.sleeper.me, false) // the head may be among those called
}

// bequeathSummons adds the time for which we have waited for an answer to the place of
// the one summoned, so that it adds up among callers who each give up too soon.
func (r *Request) bequeathSummons(now time.Duration) {
	s := &r.watch.summons
	if s.slot == 0 || s.shown.presence() != called {
		return
	}
	waited := time.Duration(s.shown&looksMask>>lookShift) + (now-s.shownAt)/patience
	next := s.shown&^looksMask | place(waited)<<lookShift
	if waited >= grace/patience {
		next = s.shown&^presenceMask | absent
	}
	// If it fails, the sleeper has answered, or another has counted the same time.
	if r.m.CAS(r.lobby.places.At(s.slot), uint64(s.shown), uint64(next)) && next.presence() == absent {
		r.help()
	}
	s.shown, s.shownAt = r.lobby.place(r.m, s.slot), now
}

// helper implements mutex.Rights.
type helper struct{ r *Request }

// Drive leaves alone the request of a sleeper that may yet answer its turn.
func (h helper) Drive(i mem.ID, f func()) {
	r, system := h.r, h.r.sleeper.system
	seen := r.lobby.place(r.m, i)
	if seen.presence() > absent && (!r.watch.thorough || system.Alive(i)) {
		r.watch.unanswered = i
		return
	}
	drove := false
	system.Drive(i, func() {
		// Its participant may have taken the request back since we looked.
		drove = true
		if now := r.lobby.place(r.m, i); now == seen || !now.present() {
			f()
		}
	})
	if !drove {
		return
	}
	// Either may have wanted that right, and the mutex may now be free.
	if r.Waiting(r.m, i) {
		r.m.Rouse(r.lobby.bells.At(i))
	}
	if r.lobby.head(r.m) != r.sleeper.me {
		r.x.WakeHead(r.m)
	}
}

func (h helper) Recover(i mem.ID) bool { return h.r.sleeper.system.Recover(i) }

func (h helper) Forfeits(record mutex.Record, name string, sequence uint64) bool {
	r, w := h.r, &h.r.watch
	switch {
	case !w.thorough || r.sleeper.system.Alive(record.Holder()):
		return false
	case name == "":
		return true
	}
	if r.sleeper.head && w.mourned != record {
		w.mourned = record
		r.lobby.nudgeAll(r.m, r.sleeper.me, takesOver) // each counts on its own clock
	}
	deadFor := r.sleeper.system.DeadFor(record, sequence) // which notes the death for others
	if r.policy.TakeOverAfter == 0 {
		return false
	}
	w.takeOverIn = r.policy.TakeOverAfter - deadFor
	return w.takeOverIn <= 0
}
