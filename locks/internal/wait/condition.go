package wait

import "github.com/pmlock/pmlock/internal/mem"

// Those who wait on a mutex's condition have a lobby of their own. To call one of
// them is to wake it for good, so Broadcast is a roll call. Signal calls the oldest,
// and marks its place:
//
//	asleep --Signal--> called, signalled --holds the mutex again--> spent
//	                      | gives up: signals again
//	                      | dead, or paused: another takes the mark, and wakes
//
// A waiter's looks are for signals that would otherwise never come: see look.
//
// The door names a head whenever a waiter is asleep, so Signal reads one word if there is none.

// Signal wakes the oldest waiter, if there is one.
func (room *Room) Signal(m *mem.Mem) {
	for l := &room.condition; l.head(m) != 0; {
		i := l.appoint(m, 0, true)
		if i == 0 {
			return
		}
		if p := l.place(m, i); p.present() && l.replace(m, i, p, p.with(called)|signalled) {
			m.Wake(l.bells.At(i))
			l.appoint(m, 0, true)
			return
		}
	}
}

// Broadcast wakes all waiters.
func (room *Room) Broadcast(m *mem.Mem) {
	if room.condition.head(m) != 0 {
		room.condition.callRoll(m, 0)
	}
}

// rebroadcast is Broadcast after a holder that may have died between a call and its wake-up.
func (room *Room) rebroadcast(m *mem.Mem) {
	l := &room.condition
	for i := mem.ID(1); i <= l.places.Len; i++ {
		if l.place(m, i).presence() == called {
			m.ForceWake(l.bells.At(i))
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
		if l.replace(m, i, p, 0) {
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

	unspent sighting // the oldest signal of another slot, since it could have been spent
	still   moment   // since when the mutex has not changed hands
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
		period := s.renewPlace(0)
		// If the door named our last stay, another might be about to clear it, and would not see us come.
		if s.lobby.head(c.m) == s.me {
			s.appoint(c.m, s.me, false)
		}
		c.m.Store(s.places.At(s.me), uint64(s.mine))
		c.alarm, c.still = alarm{}, moment{s.system.Now(), c.room.x.Sequence(c.m)}
		c.alarm.until(c.still.time, s.findRole(period))
	}
	return c.round
}

// Step returns a waiter's next sleep, or false if it has been woken. It then asks for
// the mutex, and calls Leave however that ends.
func (c *Condition) Step(round Round) (mem.Sleep, bool) {
	if round != c.round {
		return mem.Sleep{}, false
	}
	s, now := &c.sleeper, c.sleeper.system.Now()
	sleep := mem.Sleep{Bell: s.bells.At(s.me)}
	sleep.Expect = c.m.Listen(sleep.Bell)
	mayIdle := c.alarm.due(now) && c.look(now)
	was := s.mine
	period := s.renewPlace(0)
	if mayIdle = mayIdle && s.mine.presence() == near; mayIdle {
		s.mine = s.mine.with(far)
	}
	if !s.replace(c.m, s.me, was, s.mine) { // we have been called
		if c.asleep > 1 {
			s.disturb(c.m, s.me)
		}
		c.wake()
		return mem.Sleep{}, false
	}
	period = s.findRole(period)
	if mayIdle && c.goIdle() {
		period = rarestLook
	}
	sleep.For = c.alarm.until(now, period)
	return sleep, true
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

// WakeCondition makes the slot's waiters Step again. Any goroutine may call it.
func (room *Room) WakeCondition(m *mem.Mem, i mem.ID) { room.condition.disturb(m, i) }

// Evict ends the slot's waits. They will Step no more.
func (c *Condition) Evict() {
	c.sleeper.forget()
	c.room.vacateCondition(c.m, c.sleeper.me)
	c.room.WakeCondition(c.m, c.sleeper.me)
}

// wake ends the round.
func (c *Condition) wake() {
	c.round++
	c.asleep = 0
	c.sleeper.forget()
}

// disturb is Wake for a bell with several listeners. It changes the ticket, or one
// that listens again could hide the wake from another.
func (l *lobby) disturb(m *mem.Mem, i mem.ID) {
	for bell := l.bells.At(i); ; {
		if seen := m.Load(bell); m.CAS(bell, seen, seen+2) {
			break
		}
	}
	m.ForceWake(l.bells.At(i))
}
