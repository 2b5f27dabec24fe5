package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/readers"
)

// System is what the kernel does for one slot on one mutex.
type System interface {
	// Now reads a clock that never goes back.
	Now() time.Duration
	// Take gets the right to drive our own request, and makes us alive. It returns
	// false while a helper has that right.
	Take() bool
	// Yield gives that right up. Unless alive is set, we then count as dead.
	Yield(alive bool)
	// Drive is that of mutex.Rights.
	Drive(i mem.ID, f func())
	// Alive reports whether another slot's participant is alive.
	Alive(i mem.ID) bool
	// DeadFor returns how long ago it was first asked about this holder's death.
	DeadFor(r mutex.Record, sequence uint64) time.Duration
}

// Policy is a participant's settings.
type Policy struct {
	Strict        bool          // join the queue at once
	TakeOverAfter time.Duration // from a dead named holder; 0 is never
	Spins         int
	Tag           readers.Tag
}

// Mode is the way in which a call wants the mutex.
type Mode uint8

// The modes.
const (
	Exclusive Mode = iota
	Shared
)

// Outcome is how a Step ended.
type Outcome uint8

// The outcomes.
const (
	Asleep  Outcome = iota // take the Nap, then Step again or GiveUp
	Granted                // the call is over, with a Grant
	Busy                   // a try is over, without
)

// Request is one slot's side of one mutex. It makes one call at a time:
// Fast, or else Begin and then Step.
type Request struct {
	Grant mutex.Grant // after Granted
	Nap   mem.Nap     // after Asleep

	Room
	policy Policy
	m      *mem.Mem // stops at a wait
	queue  *mem.Mem // first spins there, through spinner
	stop   spinner

	ready    bool // we have the right to drive, and no request
	driving  bool
	dormant  bool // our name died holding the mutex, and we count as dead
	stranger bool // the slot's request was another participant's
	queued   bool // the slot may have a request, stopped at stop.bell if that is set

	draining bool // it holds the paper's lock, and waits for readers

	sleeper sleeper
	call    call
	watch   watch
}

// call is what lasts from Begin to the end of a call.
type call struct {
	mode         Mode
	try, arrived bool
	began        time.Duration
	beganAt      uint64 // the sequence then
	headSince    time.Duration
	alarm
	claimed   bool
	claimedAt uint64 // the sequence then
	sequence  uint64 // at the last look
	looked    time.Duration
	barred    bool // a helper has the right to drive
}

// spinner is how a request waits inside the queue.
type spinner struct {
	spins int
	bell  mem.Bell // where it last stopped
}

// Wait implements mem.Waiter.
func (s *spinner) Wait(m *mem.Mem, b mem.Bell) bool {
	for range s.spins * pausesPerPoll {
		if mem.Pause(); m.Rung(b) {
			return true
		}
	}
	s.bell = b
	return false
}

// Init readies r for slot me, whose participant has just attached. m must not wait.
func (r *Request) Init(room Room, m *mem.Mem, me mem.ID, system System, policy Policy) {
	*r = Request{Room: room, policy: policy, m: m, driving: true, sleeper: sleeper{lobby: room.lobby, me: me, system: system}}
	r.stop.spins = policy.Spins
	r.queue = m.WithWaiter(&r.stop)
}

// Bequeath follows Inherit. returning says that the slot's last occupant had our name.
// We may never ask for this mutex, so whatever is left is others' to clear away.
func (r *Request) Bequeath(legacy Legacy, returning bool) {
	r.dormant, r.queued, r.stranger = legacy == Hold, true, !returning
	r.yield()
	r.x.WakeHead(r.m)
}

// Fast is the whole of an uncontended call. If it returns false, Begin follows.
func (r *Request) Fast() bool {
	if !r.ready || r.m.Load(r.lobby.door)&(claimed|detaining) != 0 || r.x.Queue.Contended(r.m) {
		return false
	}
	r.call.mode = Exclusive
	return r.enter()
}

// Mode returns that of the latest call.
func (r *Request) Mode() Mode { return r.call.mode }

// Unsettle says that the slot's driver began a request outside r, and stopped.
func (r *Request) Unsettle() { r.ready, r.queued, r.stop.bell = false, true, mem.Bell{} }

// Begin starts a call. A try does not wait for a holder.
func (r *Request) Begin(mode Mode, try bool) {
	now, sequence := r.sleeper.system.Now(), r.x.Sequence(r.m)
	r.watch.summons.answered = false
	r.call = call{mode: mode, try: try, began: now, beganAt: sequence, looked: now, sequence: sequence}
}

// Step takes the call as far as it goes without a sleep.
func (r *Request) Step() Outcome {
	if r.call.try {
		return r.stepTry()
	}
	if !r.call.arrived {
		if r.call.arrived = true; r.arrive() {
			return Granted
		}
	} else if r.advance(r.sleeper.head) {
		return r.granted()
	}
	for {
		switch granted, again := r.look(); {
		case granted:
			return r.granted()
		case !again:
			return Asleep
		}
	}
}

// GiveUp ends a call. A request in the queue stays there, for whoever meets it to
// clear away, or for our next call to take back.
func (r *Request) GiveUp() {
	head := r.sleeper.head || r.sleeper.mine == 0
	wasQueued := r.queued
	r.withdraw()
	r.depart(false)
	if wasQueued {
		r.x.WakeHead(r.m) // it may have left the request to us
	}
	// One look, or callers with short deadlines would never get past a death.
	now := r.sleeper.system.Now()
	if !head {
		r.sleeper.checkHead(r.m, now)
	}
	r.oversee(now, true)
}

// withdraw clears our request away if it is in the way already, and else leaves it.
func (r *Request) withdraw() {
	me := r.sleeper.me
	if !r.queued || r.dormant {
		return
	}
	if r.x.Queue.NeedsDriver(r.m, me) && r.take() && r.x.Queue.Drain(r.m, me) {
		r.ready, r.queued, r.stranger = true, false, false
	}
	r.yieldRequest()
	r.stop.bell, r.draining = mem.Bell{}, false
}

// arrive tries for the mutex before the lobby.
func (r *Request) arrive() bool {
	if r.advance(false) {
		return true
	}
	if r.queued || r.policy.Strict || r.m.Load(r.lobby.door)&claimed != 0 {
		return false
	}
	return r.spin() && r.advance(false)
}

// spin polls until the mutex is free. It stops once another has been quicker.
func (r *Request) spin() bool {
	sequence := r.x.Sequence(r.m)
	for range r.policy.Spins {
		for range pausesPerPoll {
			mem.Pause()
		}
		if r.x.Sequence(r.m) != sequence {
			return false
		}
		if !r.x.Queue.Contended(r.m) {
			return true
		}
	}
	return false
}

// advance runs the request, if that may get it anywhere, and reports a grant.
func (r *Request) advance(head bool) bool {
	if r.read() {
		return true
	}
	if r.blocked() || !r.ready && !r.settle() || !r.queued && !r.mayJoin(head) {
		return false
	}
	return r.enter()
}

// blocked reports whether the request would stop again where it last did.
func (r *Request) blocked() bool {
	queue, me := &r.x.Queue, r.sleeper.me
	if r.draining {
		return r.Readers.After(r.m, 0) != 0 && queue.Pending(r.m, me)
	}
	return r.stop.bell.Ticket != 0 && !r.m.Rung(r.stop.bell) && queue.Pending(r.m, me) &&
		(r.deep() || !queue.NeedsDriver(r.m, me))
}

// deep reports whether it stopped below the first filter, as it can after failures.
// Nudges do not reach that bell.
func (r *Request) deep() bool {
	return r.stop.bell.Ticket != 0 && r.stop.bell.At != r.lobby.bells.At(r.sleeper.me)
}

// settle takes charge of the slot. It returns false if that must wait.
func (r *Request) settle() bool {
	me := r.sleeper.me
	if !r.take() {
		return false
	}
	if r.draining = false; !r.stranger {
		r.x.Queue.Recover(r.m, me)
	} else if r.x.Queue.Drain(r.queue, me) { // its place is not ours to use
		r.stranger = false
		r.x.WakeHead(r.m)
	} else {
		return false
	}
	r.queued = r.x.Queue.Pending(r.m, me)
	r.ready, r.stop.bell = !r.queued, mem.Bell{}
	return true
}

// take gets the right to drive.
func (r *Request) take() bool {
	if !r.driving && r.sleeper.system.Take() {
		r.driving, r.dormant = true, false
	}
	r.call.barred = !r.driving
	return r.driving
}

// mayJoin decides whether a slot that has no request makes one.
func (r *Request) mayJoin(head bool) bool {
	switch {
	case r.call.try:
		return r.free(r.m) && (r.call.mode == Shared || !r.liveReader())
	case head && r.call.claimed && r.x.Sequence(r.m)-r.call.claimedAt > 1:
		return true // those who pass it do not heed a claim, and only the queue stops them
	case head && r.free(r.m):
		return true
	case r.policy.Strict:
		return !r.behindDetained()
	}
	return r.sleeper.mine == 0 && r.m.Load(r.lobby.door)&claimed == 0 && r.free(r.m)
}

// enter asks the paper's lock.
func (r *Request) enter() bool {
	me, shared := r.sleeper.me, r.call.mode == Shared
	if !r.x.Queue.Enter(r.queue, me) || !shared && r.Readers.Possible(r.m) && !r.excludeReaders() {
		r.ready, r.queued = false, true
		return false
	}
	if r.ready, r.queued = true, false; shared {
		r.Grant = r.Readers.Join(r.m, me, r.policy.Tag)
	} else if r.Grant = r.x.Hold(r.m, me); r.Grant.Interrupted {
		r.Broadcast(r.m) // that section may have owed a signal, and ours will erase the trace
	}
	return true
}

// yieldRequest must come before any sleep, so that a pause there stalls nobody.
func (r *Request) yieldRequest() {
	if r.driving && r.queued {
		r.yield()
	}
}

func (r *Request) yield() {
	r.sleeper.system.Yield(!r.dormant)
	r.driving = false
}

func (r *Request) granted() Outcome {
	c := &r.call
	waited, passages := c.looked-c.began, time.Duration(c.sequence-c.beganAt+1)
	slow := !r.policy.Strict && waited >= patience && waited/slowPassage >= passages
	r.depart(c.mode == Exclusive && !slow)
	return Granted
}

func (r *Request) depart(quiet bool) {
	was := r.sleeper.mine
	r.sleeper.depart(r.m, quiet)
	r.passDetention(was)
}

// look prepares a nap, and then looks at all that the nap would wait for.
func (r *Request) look() (granted, again bool) {
	s, c, m := &r.sleeper, &r.call, r.m
	now := s.system.Now()
	due, brisk := c.due(now), r.brisk(now)
	if due {
		s.tick = max(c.period, s.tick)
	}
	if due && !s.head {
		s.checkHead(m, now)
	}

	r.Nap.Bell = r.lobby.bells.At(s.me)
	deep := r.deep()
	if deep {
		r.Nap.Bell = r.stop.bell.At
	}
	r.Nap.Expect = m.Listen(r.Nap.Bell)
	wasHead, was := s.head, s.mine
	r.Nap.For = s.show(m, r.flags(), due && r.x.Record(m).Holder() == 0 && !brisk && r.watch.still)
	r.noteDetention(was)
	r.yieldRequest()

	if s.head && !wasHead {
		c.headSince, c.claimed = now, false
	}
	if s.head && !r.queued && !c.claimed && now-c.began >= patience && now-c.headSince >= shortestTurn {
		r.lobby.claim(m, s.me)
		c.claimed, c.claimedAt = true, r.x.Sequence(m)
		r.spin()
	}
	if s.head && brisk && !c.claimed && !r.queued {
		r.Nap.Expect, r.Nap.For = m.Ignore(r.Nap.Bell), pollPeriod
		c.alarm = alarm{}
		return false, false
	}
	switch {
	case s.head || due && deep:
		r.oversee(now, due)
	case r.policy.TakeOverAfter > 0 && (due || was != 0):
		r.takeOver()
	}
	if due && r.draining {
		r.liveReader()
	}
	if r.advance(s.head) {
		return true, false
	}
	if r.driving && r.queued || r.flags()&detained != s.mine&detained {
		return false, true // it has stopped at another wait
	}
	if deep || c.barred || r.draining {
		r.Nap.For = min(r.Nap.For, s.nextTick())
	}
	if left := r.watch.takeOverIn; left > 0 {
		r.Nap.For = min(r.Nap.For, left)
	}
	r.Nap.For = c.until(now, r.Nap.For)
	return false, false
}

// brisk reports whether the mutex has changed hands quickly since the last look.
func (r *Request) brisk(now time.Duration) bool {
	c, sequence := &r.call, r.x.Sequence(r.m)
	passages, took := sequence-c.sequence, now-c.looked
	c.sequence, c.looked = sequence, now
	r.watch.note(sequence, now)
	return passages > 1 && passages > uint64(took/briskPassage)
}

func (r *Request) flags() place {
	flags := place(uint16(r.call.sequence)) << sequenceShift
	if r.policy.TakeOverAfter > 0 {
		flags |= takesOver
	}
	if r.policy.Strict && (!r.queued || r.stranger || r.call.barred) {
		flags |= detained
	}
	return flags
}

// stepTry never takes a place. It waits only while the mutex is changing hands.
func (r *Request) stepTry() Outcome {
	me := r.sleeper.me
	another := func() bool {
		holder := r.x.Record(r.m).Holder()
		return holder != 0 && holder != me
	}
	if !another() && r.advance(false) {
		return Granted
	}
	r.yieldRequest()
	now := r.sleeper.system.Now()
	if r.oversee(now, true); !another() && r.advance(false) {
		return Granted
	}
	r.yieldRequest()
	limit := handOver
	if r.watch.unanswered != 0 {
		limit += 2 * grace
	}
	taken := another() || r.watch.summons.answered || r.call.mode == Exclusive && r.liveReader()
	if taken || r.x.Sequence(r.m) != r.call.beganAt || now-r.call.began > limit {
		if r.queued {
			r.withdraw()
			r.x.WakeHead(r.m)
		}
		return Busy
	}
	r.Nap = mem.Nap{Bell: r.lobby.bells.At(me), For: tryPoll}
	r.Nap.Expect = r.m.Listen(r.Nap.Bell)
	return Asleep
}
