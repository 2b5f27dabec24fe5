package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// sleeper is one slot's stay in a lobby. It keeps the place, and replaces a head
// that has died or been paused.
type sleeper struct {
	lobby
	me      mem.ID
	system  System
	company *Company
	// waitedLong says that the last stay outlasted a doze. A Go thread that dozes and then
	// sleeps costs far more than one that does either.
	waitedLong bool
	enlisted   bool
	// callsWake says that a call is not answered, but ends the stay: show leaves the
	// place as it is, and clears mine.
	callsWake bool

	mine place // what we last showed; 0 outside the lobby
	head bool
	tick time.Duration // the length of the last nap that a look ended

	// What the head last showed, and since when. It is kept across calls, or callers
	// with short deadlines would never get past a paused head.
	watched      mem.ID
	watchedPlace place
	watchedSince time.Duration
}

// show publishes the place, finds out who is the head, and returns how long to sleep.
// The caller has listened. wary asks for an early look at the head.
func (s *sleeper) show(m *mem.Mem, flags place, wary bool) time.Duration {
	was := s.mine
	if was == 0 {
		s.mine = s.takeTicket(m)
	}
	presence, nap := s.depth(m, wary)
	looks := place(uint8(s.mine>>lookShift)+1) << lookShift
	s.mine = s.mine&^(oneTicket-1) | looks | flags | presence
	if was == 0 || !s.callsWake {
		m.Store(s.places.At(s.me), uint64(s.mine))
	} else if !m.CAS(s.places.At(s.me), uint64(was), uint64(s.mine)) {
		s.mine = 0
		return 0
	}

	wasHead := s.head
	if s.head = s.appoint(m, s.me, false) == s.me; !s.head {
		return nap
	}
	if !wasHead {
		s.tick = 0
		s.discharge(m)
	}
	return s.nextTick()
}

// nextTick is how long to sleep for whoever must notice a death.
func (s *sleeper) nextTick() time.Duration { return min(max(2*s.tick, firstTick), lastTick) }

// depth says how long to sleep if we are not the head.
func (s *sleeper) depth(m *mem.Mem, wary bool) (presence place, nap time.Duration) {
	behind := int32(0)
	if head := s.lobby.head(m); head != 0 && head != s.me {
		behind = int32(s.mine.ticket() - s.place(m, head).ticket())
	}
	switch {
	case s.tick == 0 && behind <= shortLine:
		if s.discharge(m); s.waitedLong {
			return near, nearLook
		}
		return near, doze
	case wary || behind < 2 || s.ahead(m, s.mine, 2) < 2:
		s.discharge(m)
		return near, nearLook
	}
	nap = min(time.Duration(behind)*farLook, rarestLook)
	first := !s.enlisted
	if nap, s.enlisted = s.company.enlist(s.me, first, nap), true; first {
		// Those that arrived together must not look together.
		const goldenRatio, steps = 0x9e3779b9, 64
		nap = nap / steps * time.Duration(1+s.mine.ticket()*goldenRatio/(1<<32/steps))
	}
	return far, nap
}

// discharge leaves the company, and wakes whoever must look in our place.
func (s *sleeper) discharge(m *mem.Mem) {
	if !s.enlisted {
		return
	}
	s.enlisted = false
	if next := s.company.discharge(s.me); next != 0 {
		m.Nudge(s.bells.At(next))
	}
}

// checkHead calls the roll if the head is dead or has been silent for too long. It
// reports whether the head has shown a sign of life since the last check.
func (s *sleeper) checkHead(m *mem.Mem, now time.Duration) (lively bool) {
	head := s.lobby.head(m)
	if head == 0 || head == s.me {
		return false
	}
	if shown := s.place(m, head); head != s.watched || shown != s.watchedPlace {
		s.watched, s.watchedPlace, s.watchedSince, lively = head, shown, now, true
	}
	if now-s.watchedSince >= silence || !s.system.Alive(head) {
		s.callRoll(m, s.me)
		s.appoint(m, s.me, false)
	}
	return lively
}

// depart leaves the lobby, if we are in it.
func (s *sleeper) depart(m *mem.Mem, quiet bool) {
	if s.mine == 0 {
		return
	}
	s.leave(m, s.me, quiet)
	if !s.head && !quiet {
		_, deputy := s.oldest(m, 0)
		s.promote(m, deputy)
	}
	s.forget(m)
}

func (s *sleeper) forget(m *mem.Mem) {
	s.mine, s.head, s.tick = 0, false, 0
	s.discharge(m)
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
