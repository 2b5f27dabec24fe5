package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

const (
	// grace is how long a sleeper has to act on a grant or a signal that waits for it.
	grace = 100 * time.Millisecond
	// Stall is how long a mutex may stand still before a waiter suspects more than
	// a slow holder.
	Stall = time.Second
)

// watch clears a mutex's way of the dead, the paused and those who gave up.
type watch struct {
	*site
	slot *slot
	seen
	suspect sighting // the last that was unanswered, however often the mutex has changed hands since
}

// seen is what has been learnt since the mutex last changed hands. It is kept across calls,
// or callers with short deadlines would never get past a pause, or learn why they time out.
type seen struct {
	since    moment
	known    knowledge
	verified time.Duration // when the mutex was last searched for damage

	unanswered mem.ID        // a sleeper for whom the queue waits, found by the last look
	takeOverIn time.Duration // how much longer the holder must stay dead, or 0
	reported   mutex.Record  // the dead holder of which the others have been told
	ping       ping
}

type knowledge uint8

const (
	unseen   knowledge = iota
	noted              // since is set
	searched           // and the last search asked the kernel who is alive
)

// ping is a call to a sleeper for whom the queue waits.
type ping struct {
	slot       mem.ID
	since      time.Duration
	shown      place // its place, at shownAt
	shownAt    time.Duration
	rollCalled bool
	answered   bool // all such sleepers are awake, and have had to wait again
}

func (w *watch) note(now moment) {
	if w.known == unseen || now.sequence != w.since.sequence {
		// After failures the mutex can change hands while a part of the queue waits for the one called.
		pending := w.ping
		if pending.slot == 0 || w.lobby.place(w.m, pending.slot).presence() != called {
			pending = ping{}
		}
		w.seen = seen{since: now, known: noted, ping: pending}
	}
}

// oversee is one look. Unless it is thorough it does only what needs no death.
func (w *watch) oversee(now time.Duration, thorough bool) {
	m := w.m
	w.note(moment{now, w.x.Sequence(m)})
	w.unanswered = 0
	switch holder := w.x.Record(m).Holder(); {
	case !thorough && (holder != 0 || w.free(m)):
		return
	case !thorough:
		w.known = noted
		w.x.Help(m, w.me, helper{w, false})
		return
	case holder != 0 && w.known == searched && !w.takeOver():
		return // while one holder stays, no more waiters can come into the way
	}
	w.known = searched
	w.help()
	if w.unanswered != 0 {
		w.suspect.renew(w.unanswered, w.lobby.place(m, w.unanswered), now)
		standsStill := w.x.Record(m).Holder() == 0 && now-w.since.time >= patience
		if standsStill || now-w.suspect.since >= patience || w.unanswered == w.ping.slot {
			w.pingUnanswered(now)
		}
	}
	if w.x.Record(m).Holder() != 0 {
		return
	}
	if now-max(w.since.time, w.verified) >= Stall && (w.slot.queued() || !w.free(m)) {
		// Somebody is paused, or the state is damaged. Damage is raised here, or was
		// only a lost ring, which asking again makes good.
		w.x.Check(m)
		w.x.Verify(m)
		w.verified = now
		if w.slot.obstacle == atBell {
			w.slot.obstacle = noObstacle
		}
	}
}

func (w *watch) help() { w.x.Help(w.m, w.me, helper{w, true}) }

func (w *watch) takeOver() bool {
	w.takeOverIn = 0
	_, taken := w.x.TakeOver(w.m, w.me, helper{w, true})
	return taken
}

// takeOverIsHeldUp is takeOver that reports whether another helper was in the way.
func (w *watch) takeOverIsHeldUp() bool {
	forfeits, taken := w.x.TakeOver(w.m, w.me, helper{w, true})
	return forfeits && !taken
}

// noteUnanswered is told of each sleeper for whom the queue may be waiting, in rising order. After
// failures there can be several, and those that keep answering must not hide one that is paused.
func (w *watch) noteUnanswered(i mem.ID) {
	if w.unanswered == 0 || w.suspicion(i) > w.suspicion(w.unanswered) {
		w.unanswered = i
	}
}

// suspicion ranks them. We stay with the one whom we have called, or other watchers' calls would
// restart our count for ever. If all have answered they are called in turn.
func (w *watch) suspicion(i mem.ID) int {
	switch silent := !w.lobby.place(w.m, i).present(); {
	case silent && i == w.ping.slot:
		return 3
	case silent:
		return 2
	case i > w.ping.slot:
		return 1
	}
	return 0
}

// pingUnanswered calls the sleeper for whom the queue waits, then everybody, and in
// the end passes over all who have not answered.
func (w *watch) pingUnanswered(now time.Duration) {
	const first = grace / 4
	p, slot := &w.ping, w.unanswered
	switch {
	case p.slot != slot || w.lobby.place(w.m, slot).present():
		answered := w.suspicion(slot) == 0
		w.lobby.call(w.m, slot)
		*p = ping{slot: slot, since: now, shown: w.lobby.place(w.m, slot), shownAt: now, answered: answered}
	case !p.rollCalled && now-p.since >= first:
		w.lobby.callRoll(w.m, w.me)
		p.since, p.rollCalled = now, true
	case p.rollCalled && now-p.since >= grace-first:
		w.lobby.markAbsent(w.m)
		*p = ping{}
		w.help()
	}
	w.lobby.appoint(w.m, w.me, false) // the head may be among those called
}

// recordSilence adds the time for which we have waited for an answer to the place of
// the one called, so that it adds up among callers who each give up too soon.
func (w *watch) recordSilence(now time.Duration) {
	p := &w.ping
	if p.slot == 0 || p.shown.presence() != called {
		return
	}
	waited := time.Duration(p.shown&looksMask>>lookShift) + (now-p.shownAt)/patience
	next := p.shown&^looksMask | place(waited)<<lookShift
	if waited >= grace/patience {
		next = p.shown.with(absent)
	}
	// If it fails, the sleeper has answered, or another has counted the same time.
	if w.lobby.replace(w.m, p.slot, p.shown, next) && next.presence() == absent {
		w.help()
	}
	p.shown, p.shownAt = w.lobby.place(w.m, p.slot), now
}

// liveReader wipes the marks of the dead until it finds a reader that is alive, and
// reports whether it did. While that one stays, the others make no difference.
func (w *watch) liveReader() bool {
	for i := w.Readers.After(w.m, 0); i != 0; i = w.Readers.After(w.m, i) {
		if i == w.me || w.system.Alive(i) {
			return true
		}
		w.system.Drive(i, func() {
			if !w.system.Alive(i) { // the slot may have been taken since
				w.Readers.Wipe(w.m, i)
			}
		})
	}
	return false
}

// helper implements mutex.Rights. Unless it is thorough, it takes everybody to be alive.
type helper struct {
	*watch
	thorough bool
}

// Drive leaves alone the request of a sleeper that may yet answer.
func (h helper) Drive(i mem.ID, f func()) {
	seen := h.lobby.place(h.m, i)
	if seen.presence() > absent && (!h.thorough || h.system.Alive(i)) {
		h.noteUnanswered(i)
		return
	}
	drove := false
	h.system.Drive(i, func() {
		// Its participant may have taken the request back since we looked.
		drove = true
		if now := h.lobby.place(h.m, i); now == seen || !now.present() {
			f()
		}
	})
	if !drove {
		return
	}
	// Either may have wanted that right, and the mutex may now be free.
	if h.Waiting(h.m, i) {
		h.m.ForceWake(h.lobby.bells.At(i))
	}
	if h.lobby.head(h.m) != h.me {
		h.x.WakeHead(h.m)
	}
}

func (h helper) Recover(i mem.ID) bool { return h.system.Recover(i) }

func (h helper) Forfeits(record mutex.Record, name string, sequence uint64) bool {
	switch {
	case !h.thorough || h.policy.TakeOverAfter < 0 || h.system.Alive(record.Holder()):
		return false
	case name == "":
		return true
	}
	if h.reported != record && h.lobby.head(h.m) == h.me {
		h.reported = record
		h.lobby.wakeAll(h.m, h.me, takesOver) // each has a time of its own to wait for
	}
	deadFor := h.system.DeadFor(record, sequence) // which notes the death for others
	if h.policy.TakeOverAfter == 0 {
		return false
	}
	h.takeOverIn = h.policy.TakeOverAfter - deadFor
	return h.takeOverIn <= 0
}
