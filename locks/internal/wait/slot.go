package wait

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Mode is the way in which a call wants the mutex.
type Mode uint8

// The modes.
const (
	Exclusive Mode = iota
	Shared
	Unconfirmed // Exclusive, by mutex.Take: the caller adds to the grant's barrier
)

// slot asks the paper's lock, and keeps the right to drive. It does not decide when.
//
// A reader that meets a writer goes through the queue only if it must, and leaves it
// again at once. A writer that meets readers holds the paper's lock but is not yet the
// recorded holder, so it waits as one in the queue does: if it dies, is paused or gives
// up, it is drained.
type slot struct {
	site
	standing standing
	spinning *mem.Mem // spins at a wait before it stops, through Wait

	obstacle obstacle
	bell     mem.Bell // of atBell
	stops    int      // how often it has stopped at a bell or at readers
}

// obstacle is where the slot's request last stopped.
type obstacle uint8

const (
	noObstacle obstacle = iota
	atBell              // a wait of the paper's lock
	atReaders           // it holds the paper's lock
	atHelper            // another has the right to drive
)

func (s *slot) become(to standing) { move(standings, &s.standing, to, s.policy.OnMove) }

// queued reports whether the slot may have a request that has not been granted.
func (s *slot) queued() bool { return s.standing > idle }

// foreign reports whether that request is an earlier occupant's.
func (s *slot) foreign() bool { return s.standing == clearing || s.standing == orphaned }

// deep reports whether it stopped below the first filter, as it can after failures.
// Wakes do not reach that bell.
func (s *slot) deep() bool { return s.obstacle == atBell && s.bell.At != s.lobby.bells.At(s.me) }

// blocked reports whether the request would stop again where it last did.
func (s *slot) blocked() bool {
	queue := &s.x.Queue
	switch s.obstacle {
	case atBell:
		return !s.m.Rung(s.bell) && queue.Pending(s.m, s.me) && (s.deep() || !queue.NeedsDriver(s.m, s.me))
	case atReaders:
		return s.Readers.Present(s.m) && queue.Pending(s.m, s.me)
	default:
		return false
	}
}

// settle makes the slot idle, or driving a request of ours. It returns false if that must wait.
func (s *slot) settle() bool {
	if s.standing == idle {
		return true
	}
	if s.blocked() || !s.take() {
		return false
	}
	s.obstacle = noObstacle
	if s.standing == clearing { // its place in the queue is not ours to use
		if !s.x.Queue.Drain(s.spinning, s.me) {
			return false
		}
		s.become(idle)
		s.x.WakeHead(s.m)
		return true
	}
	s.x.Queue.Recover(s.m, s.me)
	if !s.x.Queue.Pending(s.m, s.me) {
		s.become(idle)
	}
	return true
}

// take gets the right to drive.
func (s *slot) take() bool {
	hasRight := s.standing != parked && s.standing != orphaned && s.standing != deadHolder
	switch {
	case !hasRight && !s.system.Take():
		s.obstacle = atHelper
		return false
	case s.foreign():
		s.become(clearing)
	default:
		s.become(driving)
	}
	return true
}

// park gives up the right to drive a request that has stopped. It comes before any sleep.
func (s *slot) park() {
	switch s.standing {
	case driving:
		s.yield(parked)
	case clearing:
		s.yield(orphaned)
	default:
	}
}

func (s *slot) yield(to standing) {
	s.system.Yield(to != deadHolder)
	s.become(to)
}

// withdraw clears the slot's request away if it is in the way already, and else parks it.
func (s *slot) withdraw() {
	if !s.queued() || s.standing == deadHolder {
		return
	}
	if s.x.Queue.NeedsDriver(s.m, s.me) && s.take() && s.x.Queue.Drain(s.m, s.me) {
		s.become(idle)
	}
	s.park()
	s.obstacle = noObstacle
}

// enter asks the paper's lock, after settle. It sets the grant, or returns false if it has stopped.
func (s *slot) enter(mode Mode, grant *mutex.Grant) bool {
	x, m := s.x, s.m
	if !x.Queue.Enter(s.spinning, s.me) || mode != Shared && s.Readers.Possible(m) && !s.excludeReaders() {
		s.become(driving)
		return false
	}
	if s.standing != idle {
		s.become(idle)
	}
	if mode == Shared {
		*grant = s.Readers.Join(m, s.me, s.policy.Tag)
		return true
	}
	if m.Load(s.lobby.door)&idleWaiters != 0 {
		s.wakeIdle(m)
	}
	*grant = x.Take(m, s.me)
	if mode == Exclusive {
		x.Confirm(m, s.me)
	}
	if grant.Interrupted {
		s.rebroadcast(m) // that section may have owed a signal, and ours will erase the trace
	}
	return true
}

// read lets a reader in past the queue, if there is no writer.
func (s *slot) read(grant *mutex.Grant) bool {
	if s.standing == deadHolder || !s.Readers.Open(s.m) || !s.Readers.TryEnter(s.m, s.me, s.policy.Tag) {
		return false
	}
	*grant = s.x.Latest(s.m)
	return true
}

// excludeReaders is for a writer that holds the paper's lock.
func (s *slot) excludeReaders() bool {
	// Nobody reads beside a dead holder, so its re-entry never waits.
	if s.x.Record(s.m).Holder() == s.me || s.Readers.Gone(s.m, s.policy.Spins*pausesPerPoll) {
		return true
	}
	s.obstacle = atReaders
	s.stops++
	return false
}

// Wait implements mem.Waiter.
func (s *slot) Wait(m *mem.Mem, b mem.Bell) bool {
	for range s.policy.Spins * pausesPerPoll {
		mem.Pause()
		if m.Rung(b) {
			return true
		}
	}
	s.obstacle, s.bell = atBell, b
	s.stops++
	return false
}
