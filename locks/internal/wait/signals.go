package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// A signal fails to come if a holder dies owing it, or if its waiter dies or is paused. Every
// waiter looks for both, so none depends on the head, which only looks more often.
//
// Neither can happen while the mutex is free and every signal is spent. So once that has
// lasted for idleAfter, the first two waiters stop polling, and the next writer wakes them
// before its section begins. The case idle-conditions of pmlock bench measures this.
const idleAfter = 100 * time.Millisecond

// look is for a waiter whose alarm is due. It reports whether the waiter may go idle.
func (c *Condition) look(now time.Duration) bool {
	s, m, x := &c.sleeper, c.m, c.room.x
	s.tick = max(s.tick, c.alarm.period)
	if sequence := x.Sequence(m); sequence != c.still.sequence {
		c.still = moment{now, sequence}
	}
	record := x.Record(m)
	if record.Abandoned() || c.died(record.Holder()) {
		c.room.Broadcast(m)
		return false
	}
	if head := s.lobby.head(m); head != 0 && head != s.me && !s.system.Alive(head) {
		s.replaceHead() // or the dead would be signalled one by one
	}
	i, p := c.oldestSignal()
	if i == 0 {
		s.wary = false
		return record.Holder() == 0 && now-c.still.time >= idleAfter
	}
	// A waiter that is itself waiting for a holder is not late.
	excused := record.Holder() != 0 && c.room.WaitedLately(m, i)
	isNew := c.unspent.renew(i, p, now)
	if excused {
		c.unspent.since = now
	}
	// However far back we are, we look again soon, unless signals are evidently being spent.
	s.wary = !excused && (!isNew || !s.wary)
	switch late := now - c.unspent.since; {
	case s.head && (late >= grace || !s.system.Alive(i)):
		c.takeSignal(i, p)
	case late >= 2*grace:
		// The head would have taken it. Any number may be paused, and each would hold up a signal.
		c.takeSignal(i, p)
		if !c.room.Waiting(m, i) {
			c.room.Broadcast(m)
		}
	}
	return false
}

// died reports whether there is a holder that is dead, and has not merely unlocked and left.
func (c *Condition) died(holder mem.ID) bool {
	return holder != 0 && holder != c.sleeper.me && !c.sleeper.system.Alive(holder) && c.room.x.Record(c.m).Holder() == holder
}

// oldestSignal returns the other slot that has waited longest of those with a signal, or 0.
func (c *Condition) oldestSignal() (slot mem.ID, oldest place) {
	s := &c.sleeper
	for i := mem.ID(1); i <= s.places.Len; i++ {
		if p := s.place(c.m, i); i != s.me && p&signalled != 0 && (slot == 0 || p.before(oldest)) {
			slot, oldest = i, p
		}
	}
	return slot, oldest
}

func (c *Condition) takeSignal(from mem.ID, p place) {
	s := &c.sleeper
	if s.replace(c.m, s.me, s.mine, s.mine.with(called)|signalled) {
		s.replace(c.m, from, p, p&^signalled)
		s.appoint(c.m, s.me, false)
	}
}

// goIdle is for a waiter that listens, and shows that it is far. It asks to be woken by the
// next writer, and reports whether nothing can happen before that.
func (c *Condition) goIdle() bool {
	room, m := &c.room, c.m
	room.lobby.raise(m, idleWaiters) // pairs with a writer's arbitrator
	signal, _ := c.oldestSignal()
	// In this order: a writer that has come and gone has raised the sequence, or lowered the flag.
	return signal == 0 && room.Readers.Open(m) && room.x.Sequence(m) == c.still.sequence && m.Load(room.lobby.door)&idleWaiters != 0
}

// wakeIdle is for a writer that holds the paper's lock, and has seen idleWaiters. It lowers
// the flag last, in case it dies.
func (room *Room) wakeIdle(m *mem.Mem) {
	l := &room.condition
	first, second := l.oldest(m, 0)
	for _, i := range [...]mem.ID{first, second} {
		if i != 0 {
			l.disturb(m, i)
		}
	}
	room.lobby.lower(m, idleWaiters)
}
