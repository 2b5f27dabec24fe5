package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// The head looks for deaths after firstTick, and then ever less often. lastTick bounds
// both the delay that a death causes and the CPU that a long wait takes. A head that shows
// no sign of life for silence is replaced.
const (
	firstTick = 2 * time.Millisecond
	lastTick  = 24 * time.Millisecond
	silence   = 3 * lastTick
)

// The others look at the head: once after firstSleep if the line is short, and then every
// nearLook if they are next. The rest look every farLook for each place ahead of them, up
// to rarestLook.
const (
	shortLine  = 64
	firstSleep = 10 * time.Millisecond
	nearLook   = 30 * time.Millisecond
	farLook    = 50 * time.Millisecond
	rarestLook = 4 * time.Second
)

// sleeper is one slot's stay in a lobby. It keeps the place, and replaces a head
// that has died or been paused.
type sleeper struct {
	lobby
	m      *mem.Mem
	me     mem.ID
	system System
	poll   *SharedPoll
	// waitedLong says that the last stay outlasted firstSleep. A Go thread that takes a short
	// sleep and then a long one costs far more than one that takes either.
	waitedLong bool

	mine place // what we last showed; 0 outside the lobby
	head bool
	wary bool          // the next look comes early, however far back we are
	tick time.Duration // the length of the last sleep that ran out

	// What the head last showed, and since when. It is kept across calls, or callers
	// with short deadlines would never get past a paused head.
	watched sighting
}

// sighting is a place that has not changed for a while.
type sighting struct {
	slot  mem.ID
	place place
	since time.Duration
}

// renew reports whether the slot or its place has changed, and starts again if so.
func (s *sighting) renew(slot mem.ID, p place, now time.Duration) bool {
	if s.slot == slot && s.place == p {
		return false
	}
	*s = sighting{slot, p, now}
	return true
}

// show publishes the place, finds out who is the head, and returns how long to sleep.
// The caller has listened.
func (s *sleeper) show(flags place) time.Duration {
	period := s.renewPlace(flags)
	s.m.Store(s.places.At(s.me), uint64(s.mine))
	return s.findRole(period)
}

// renewPlace sets mine to what must be shown next. It returns how long to sleep behind the head.
func (s *sleeper) renewPlace(flags place) time.Duration {
	if s.mine == 0 {
		s.mine = s.takeTicket(s.m)
	}
	presence, period := s.depth()
	if presence == near {
		s.leavePoll()
	}
	looks := place(uint8(s.mine>>lookShift)+1) << lookShift
	s.mine = s.mine&^(oneTicket-1) | looks | flags | presence
	return period
}

// findRole follows the store of mine. It returns period, unless we are the head.
func (s *sleeper) findRole(period time.Duration) time.Duration {
	wasHead := s.head
	s.head = s.appoint(s.m, s.me, false) == s.me
	if !s.head {
		return period
	}
	if !wasHead {
		s.tick = 0
		s.leavePoll()
	}
	return s.nextTick()
}

// nextTick is how long to sleep for whoever must notice a death.
func (s *sleeper) nextTick() time.Duration { return min(max(2*s.tick, firstTick), lastTick) }

func (s *sleeper) depth() (presence place, period time.Duration) {
	m, behind := s.m, int32(0)
	if head := s.lobby.head(m); head != 0 && head != s.me {
		behind = int32(s.mine.ticket() - s.place(m, head).ticket())
	}
	justCame := s.tick == 0 && behind <= shortLine
	switch {
	case justCame && !s.waitedLong:
		return near, firstSleep
	case justCame || s.wary || behind < 2:
		return near, nearLook
	}
	ahead := s.ahead(m, s.mine, int(rarestLook/farLook)) // behind counts those who have left too
	if ahead < 2 {
		return near, nearLook
	}
	period, isNew := s.poll.join(s.me, time.Duration(ahead)*farLook)
	if isNew { // those that arrived together must not look together
		const goldenRatio, steps = 0x9e3779b9, 64
		period = period / steps * time.Duration(1+s.mine.ticket()*goldenRatio/(1<<32/steps))
	}
	return far, period
}

// leavePoll wakes whoever must look in our place.
func (s *sleeper) leavePoll() {
	if s.mine.presence() == far {
		s.wake(s.m, s.poll.leave(s.me))
	}
}

// checkHead calls the roll if the head is dead or has been silent for too long. It
// reports whether the head has shown a sign of life since the last check.
func (s *sleeper) checkHead(now time.Duration) (lively bool) {
	head := s.lobby.head(s.m)
	if head == 0 || head == s.me {
		return false
	}
	lively = s.watched.renew(head, s.place(s.m, head), now)
	if now-s.watched.since >= silence || !s.system.Alive(head) {
		s.replaceHead()
	}
	return lively
}

func (s *sleeper) replaceHead() {
	s.callRoll(s.m, s.me)
	s.appoint(s.m, s.me, false)
}

// depart leaves the lobby, if we are in it. quiet is that of appoint.
func (s *sleeper) depart(quiet bool) {
	if s.mine == 0 {
		return
	}
	wasHead := s.lobby.head(s.m) == s.me
	s.leave(s.m, s.me, quiet)
	if !wasHead { // we may have been the one who watched the head
		_, deputy := s.oldest(s.m, 0)
		s.promote(s.m, deputy)
	}
	s.forget()
}

// forget ends the stay, and leaves the place as it is.
func (s *sleeper) forget() {
	s.leavePoll()
	s.mine, s.head, s.wary, s.tick = 0, false, false, 0
}

// alarm is when a sleeper next looks for deaths. Being woken does not put that off.
type alarm struct{ at, period time.Duration }

func (a *alarm) due(now time.Duration) bool { return a.period != 0 && now >= a.at }

// until returns how long to sleep, which is at most period.
func (a *alarm) until(now, period time.Duration) time.Duration {
	if a.period == 0 || now >= a.at || now+period < a.at {
		a.at, a.period = now+period, period
	}
	return a.at - now
}
