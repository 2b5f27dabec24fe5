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
	// Recover is that of mutex.Rights.
	Recover(i mem.ID) bool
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
	Glance        uint64 // see the constant
	Tag           readers.Tag
}

// Mode is the way in which a call wants the mutex.
type Mode uint8

// The modes.
const (
	Exclusive Mode = iota
	Shared
	Unconfirmed // Exclusive, by mutex.Take: the caller adds to the grant's barrier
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

	timed     bool // the section began at grantedAt, after a long wait among slow ones
	grantedAt time.Duration
	passed    passed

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
	claimed      bool
	claimedAt    uint64 // the sequence then
	sequence     uint64 // at the last look
	looked, woke time.Duration
	waitsOutTurn bool // and then claims before it asks, or the holder would take the mutex back
	looks        int
	wary         bool // the next look at the head comes early
	barred       bool // a helper has the right to drive
}

// Init readies r for slot me, whose participant has just attached. m must not wait.
func (r *Request) Init(room Room, m *mem.Mem, me mem.ID, system System, company *Company, policy Policy) {
	*r = Request{Room: room, policy: policy, m: m, driving: true, sleeper: sleeper{lobby: room.lobby, me: me, system: system, company: company}}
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

// Fast is the whole of an uncontended call that is not Shared. If it returns false, Begin follows.
func (r *Request) Fast(mode Mode) bool {
	if !r.ready {
		return false
	}
	door := r.m.Load(r.lobby.door)
	if door&(claimed|detaining) != 0 || r.x.Queue.Contended(r.m) || door&mem.IDMask != 0 && !r.mayPass(door) {
		return false
	}
	r.call.mode = mode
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
	} else if r.call.woke = r.sleeper.system.Now(); !r.call.waitsOutTurn && r.advance(r.sleeper.head) {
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
	s, c := &r.sleeper, &r.call
	behind, queued := s.mine != 0 && !s.head, r.queued
	r.withdraw()
	if r.depart(false); queued {
		r.x.WakeHead(r.m) // it may have left the request to us
	}
	// One look, or callers with short deadlines would never get past a death or a pause.
	now := s.system.Now()
	if behind {
		s.checkHead(r.m, now)
		if head := r.lobby.head(r.m); head != 0 && now-c.began >= patience && r.free(r.m) && r.x.Sequence(r.m) == c.beganAt {
			r.lobby.call(r.m, head)
			r.lobby.appoint(r.m, s.me, false)
		}
	}
	r.oversee(now, true)
	r.bequeathSummons(now)
	if c.looks > 0 {
		r.x.Stats().Waited(r.m, now-c.began)
	}
}

// Crash follows an error that has stopped a call.
func (r *Request) Crash() { r.sleeper.forget(r.m) }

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

func (r *Request) granted() Outcome {
	c := &r.call
	r.x.Stats().Waited(r.m, max(c.woke, c.looked)-c.began)
	r.sleeper.waitedLong = c.looked-c.began > doze
	if c.mode != Shared && !r.policy.Strict && c.looked-c.began >= patience && r.slow() {
		r.timed, r.grantedAt = true, r.sleeper.system.Now()
	}
	r.depart(c.mode != Shared)
	return Granted
}

func (r *Request) depart(quiet bool) {
	was := r.sleeper.mine
	r.sleeper.depart(r.m, quiet)
	r.passDetention(was)
}
