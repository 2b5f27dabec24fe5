package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// Those who wait on a mutex's condition have a lobby of their own. To call one of
// them is to wake it for good, so Broadcast is a roll call. Signal calls the oldest,
// and marks its place:
//
//	asleep --Signal--> called, signalled --holds the mutex again--> spent
//	                      | gives up: signals again
//	                      | dead, or paused: the head takes the mark, and wakes
//
// The head also looks for a holder that has died, and may have owed a signal.

// Signal wakes the oldest waiter, if there is one.
func (room *Room) Signal(m *mem.Mem) {
	for l := &room.condition; ; {
		i, _ := l.oldest(m, 0)
		if i == 0 {
			return
		}
		if p := l.place(m, i); p.present() && m.CAS(l.places.At(i), uint64(p), uint64(p&^presenceMask|called|signalled)) {
			m.Nudge(l.bells.At(i))
			l.appoint(m, 0, true)
			return
		}
	}
}

// Broadcast wakes all waiters.
func (room *Room) Broadcast(m *mem.Mem) { room.condition.callRoll(m, 0) }

// rebroadcast is Broadcast after a holder that may have died between a call and its wake-up.
func (room *Room) rebroadcast(m *mem.Mem) {
	l := &room.condition
	for i := mem.ID(1); i <= l.places.Len; i++ {
		if l.place(m, i).presence() == called {
			m.Rouse(l.bells.At(i))
		}
	}
	room.Broadcast(m)
}

// vacateCondition gives up slot i's place, and passes on a signal that it has not spent.
func (room *Room) vacateCondition(m *mem.Mem, i mem.ID) {
	l := &room.condition
	// The mark stays until the signal is another's, in case we die.
	for p := l.place(m, i); p != 0; p = l.place(m, i) {
		if p&signalled != 0 {
			room.Signal(m)
		}
		if m.CAS(l.places.At(i), uint64(p), 0) {
			l.appoint(m, i, false)
			return
		}
	}
}

// Condition is one slot's side of a mutex's condition. All of its waiters share one
// place, and wake together. Its calls must not overlap.
type Condition struct {
	room    Room
	m       *mem.Mem
	sleeper sleeper

	round  Round
	asleep int // waiters in this round
	alarm  alarm

	// Another slot's signal, and since when it could have been spent.
	owed      mem.ID
	owedPlace place
	owedSince time.Duration
}

// Round names the waiters of a slot that will wake together.
type Round uint64

// Init readies c for slot me. m must not wait.
func (c *Condition) Init(room Room, m *mem.Mem, me mem.ID, system System, poll *SharedPoll) {
	*c = Condition{room: room, m: m, sleeper: sleeper{lobby: room.condition, m: m, me: me, system: system, poll: poll}}
}

// Join adds a waiter, which holds the mutex and then unlocks it.
func (c *Condition) Join() Round {
	s := &c.sleeper
	shown := s.place(c.m, s.me)
	if shown&signalled != 0 {
		c.room.Signal(c.m) // we are about to cover that mark, and its waiter may yet die
	}
	if c.asleep != 0 && shown != s.mine {
		s.disturb(c.m, s.me)
		c.wake()
	}
	if c.asleep++; c.asleep == 1 {
		c.alarm = alarm{}
		c.alarm.until(s.system.Now(), s.show(0))
	}
	return c.round
}

// Step returns a waiter's next nap, or false if it has been woken. It then asks for
// the mutex, and calls Leave however that ends.
func (c *Condition) Step(round Round) (mem.Nap, bool) {
	if round != c.round {
		return mem.Nap{}, false
	}
	s, now := &c.sleeper, c.sleeper.system.Now()
	nap := mem.Nap{Bell: s.bells.At(s.me)}
	nap.Expect = c.m.Listen(nap.Bell)
	if c.alarm.due(now) {
		s.tick = max(s.tick, c.alarm.period)
		s.checkHead(now)
		if s.head {
			c.oversee(now)
		}
	}
	was := s.mine
	period := s.renewPlace(0)
	if !s.replace(c.m, s.me, was, s.mine) { // we have been called
		if c.asleep > 1 {
			s.disturb(c.m, s.me)
		}
		c.wake()
		return mem.Nap{}, false
	}
	nap.For = c.alarm.until(now, s.findRole(period))
	return nap, true
}

// Leave ends a wait. holds says whether the waiter has the mutex again.
func (c *Condition) Leave(round Round, holds bool) {
	s := &c.sleeper
	if round == c.round {
		if c.asleep--; c.asleep == 0 {
			s.forget()
		}
	}
	switch {
	case c.asleep == 0 && holds:
		s.leave(c.m, s.me, false)
	case c.asleep == 0:
		c.room.vacateCondition(c.m, s.me)
	case round != c.round && !holds:
		c.room.Signal(c.m) // a later round has our place, and we may have been signalled
	}
}

// NudgeCondition makes the slot's waiters Step again. Any goroutine may call it.
func (room *Room) NudgeCondition(m *mem.Mem, i mem.ID) { room.condition.disturb(m, i) }

// Evict ends the slot's waits. They will Step no more.
func (c *Condition) Evict() {
	c.sleeper.forget()
	c.room.vacateCondition(c.m, c.sleeper.me)
	c.room.NudgeCondition(c.m, c.sleeper.me)
}

// wake ends the round.
func (c *Condition) wake() {
	c.round++
	c.asleep = 0
	c.sleeper.forget()
}

// disturb is Nudge for a bell with several listeners. It changes the ticket, or one
// that listens again could hide the nudge from another.
func (l *lobby) disturb(m *mem.Mem, i mem.ID) {
	for bell := l.bells.At(i); ; {
		if seen := m.Load(bell); m.CAS(bell, seen, seen+2) {
			break
		}
	}
	m.Rouse(l.bells.At(i))
}

// oversee is the head's look for signals that would otherwise never come.
func (c *Condition) oversee(now time.Duration) {
	s, m, x := &c.sleeper, c.m, c.room.x
	record := x.Record(m)
	if record.Abandoned() || record.Holder() != 0 && c.died(record.Holder()) {
		c.room.Broadcast(m)
		return
	}
	for i := mem.ID(1); i <= s.places.Len; i++ {
		p := s.place(m, i)
		if i == s.me || p&signalled == 0 {
			continue
		}
		// A waiter that is itself waiting for a holder is not late.
		if i != c.owed || p != c.owedPlace || record.Holder() != 0 && c.room.WaitedLately(m, i) {
			c.owed, c.owedPlace, c.owedSince = i, p, now
		}
		if now-c.owedSince >= grace || !s.system.Alive(i) {
			c.takeSignal(i, p)
		}
		return
	}
}

// died reports whether the holder is dead, and has not merely unlocked and left.
func (c *Condition) died(holder mem.ID) bool {
	return holder != c.sleeper.me && !c.sleeper.system.Alive(holder) && c.room.x.Record(c.m).Holder() == holder
}

func (c *Condition) takeSignal(from mem.ID, p place) {
	s := &c.sleeper
	if c.m.CAS(s.places.At(s.me), uint64(s.mine), uint64(s.mine&^presenceMask|called|signalled)) {
		c.m.CAS(s.places.At(from), uint64(p), uint64(p&^signalled))
		s.appoint(c.m, s.me, false)
	}
}
