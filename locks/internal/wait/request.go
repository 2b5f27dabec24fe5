package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// Outcome is how a Step ended.
type Outcome uint8

// The outcomes.
const (
	Asleep  Outcome = iota // take the Sleep, then Step again or GiveUp
	Granted                // the call is over, with a Grant
	Busy                   // a try is over, without
)

// A mutex that changes hands more often than once in quickPassage is busy enough that
// waking the head would slow its holders, so the head polls. Without this, a tight loop of
// two under None can take both cores and fall to a third of its rate.
const (
	quickPassage = 3 * time.Microsecond
	pollPeriod   = 50 * time.Microsecond
)

// Request is one slot's side of one mutex. It makes one call at a time:
// Fast, or else Begin and then Step.
type Request struct {
	Grant mutex.Grant // after Granted
	Sleep mem.Sleep   // after Asleep

	site
	slot     slot
	fairness fairness
	sleeper  sleeper
	watch    watch

	collisions collisions

	phase phase
	call  call
}

// call is what lasts from Begin to the end of a call.
type call struct {
	mode          Mode
	began, looked moment
	woke          time.Duration
	alarm         alarm
	spun          bool
}

// moment is a time, and the mutex's sequence then.
type moment struct {
	time     time.Duration
	sequence uint64
}

// Init readies r for slot me, whose participant has just attached. m must not wait.
func (r *Request) Init(room Room, m *mem.Mem, me mem.ID, system System, poll *SharedPoll, policy Policy) {
	*r = Request{site: site{Room: room, m: m, me: me, system: system, policy: policy}}
	r.slot = slot{site: r.site, spinning: m.WithWaiter(&r.slot)}
	r.fairness = fairness{site: r.site}
	r.sleeper = sleeper{lobby: room.lobby, m: m, me: me, system: system, poll: poll}
	r.watch = watch{site: &r.site, slot: &r.slot}
}

// Adopt follows Inherit. returning says that the slot's last occupant had our name.
// We may never ask for this mutex, so whatever is left is others' to clear away.
func (r *Request) Adopt(leftover Leftover, returning bool) {
	switch {
	case leftover == Hold:
		r.slot.yield(deadHolder)
	case returning:
		r.slot.yield(parked)
	default:
		r.slot.yield(orphaned)
	}
	r.x.WakeHead(r.m)
}

// Ready reports whether a passage that meets nobody needs nothing of r.
func (r *Request) Ready() bool { return r.slot.standing == idle && !r.fairness.timed }

// Unsettle says that such a passage, made outside r, has stopped.
func (r *Request) Unsettle() { r.slot.become(driving) }

// Fast is the whole of an uncontended call that is not Shared. If it returns false, Begin follows.
func (r *Request) Fast(mode Mode) bool {
	r.call.mode = mode
	return r.slot.standing == idle && r.fairness.mayPass() && r.slot.enter(mode, &r.Grant)
}

// Leaving comes before the release of an exclusive grant.
func (r *Request) Leaving() {
	if r.fairness.timed {
		r.fairness.leaveTimed()
	}
}

// Begin starts a call. A try does not wait for a holder.
func (r *Request) Begin(mode Mode, try bool) {
	now := r.now()
	r.call = call{mode: mode, began: now, looked: now, woke: now.time}
	if try {
		r.watch.ping.answered = false
		r.enterPhase(trying)
	} else {
		r.enterPhase(arriving)
	}
}

// SkipSpin follows Begin, for a caller that has spun by itself.
func (r *Request) SkipSpin() { r.call.spun = true }

// Mode returns that of the latest call.
func (r *Request) Mode() Mode { return r.call.mode }

// Step takes the call as far as it goes without a sleep.
func (r *Request) Step() Outcome {
	if r.slot.deep() {
		r.slot.obstacle = noObstacle // a helper that took the request past that bell has left it armed
	}
	arrived := r.phase == arriving
	switch r.phase {
	case trying:
		return r.stepTry()
	case arriving:
		if r.arrive() {
			return r.end(Granted)
		}
	default:
		r.call.woke = r.system.Now()
		if r.ask() {
			return r.leaveLobby()
		}
	}
	for {
		now, due, quick := r.prepare()
		if r.phase == heading && !r.slot.queued() {
			if r.fairness.claimIfOverdue(r.call.began.time, now) {
				r.enterPhase(claiming)
				r.spin()
			} else if quick {
				r.Sleep.Expect, r.Sleep.For, r.call.alarm = r.m.Ignore(r.Sleep.Bell), pollPeriod, alarm{}
				return Asleep
			}
		}
		r.lookAfterOthers(now, due, arrived)
		stops := r.slot.stops
		if r.ask() {
			return r.leaveLobby()
		}
		if r.slot.stops == stops && r.flags()&deferred == r.sleeper.mine&deferred {
			r.Sleep.For = r.call.alarm.until(now, r.longestSleep())
			return Asleep
		}
		// It has stopped at another wait, for which it has not listened yet.
	}
}

// arrive tries for the mutex before the lobby.
func (r *Request) arrive() bool {
	if r.call.mode == Shared && !r.call.spun {
		r.collisions.note(&r.site, r.call.began.time)
	}
	if r.ask() {
		return true
	}
	maySpin := !r.call.spun && !r.slot.queued() && r.fairness.maySpin()
	return maySpin && r.spinOnArrival(r.call.began.time) && r.ask()
}

// ask runs the request, if that may get it anywhere, and reports a grant.
func (r *Request) ask() bool {
	if r.call.mode == Shared && r.slot.read(&r.Grant) {
		return true
	}
	return r.slot.settle() && (r.slot.queued() || r.mayJoin()) && r.slot.enter(r.call.mode, &r.Grant)
}

func (r *Request) mayJoin() bool {
	if r.phase == trying {
		return r.free(r.m) && !r.readersRefuse()
	}
	return r.fairness.mayJoin(r.phase)
}

// prepare listens, shows our place, and gives up the right to drive, in that order. due says
// that it is time to look for deaths, and quick that the mutex has been changing hands quickly.
func (r *Request) prepare() (now time.Duration, due, quick bool) {
	s, c, last := &r.sleeper, &r.call, r.call.looked
	c.looked = r.now()
	r.watch.note(c.looked)
	passages := c.looked.sequence - last.sequence
	now = c.looked.time
	due, quick = c.alarm.due(now), passages > max(1, uint64((now-last.time)/quickPassage))
	if due {
		s.tick = max(s.tick, c.alarm.period)
	}
	if r.phase == arriving && r.policy.Prompt {
		s.checkHead(now)
	}
	if due && r.phase == waiting {
		// If it is the head's move, look again soon, until the head has shown that it is there.
		vouched := s.checkHead(now) && s.wary
		s.wary = !vouched && r.x.Record(r.m).Holder() == 0 && !r.Readers.Present(r.m)
	}

	r.Sleep.Bell = r.lobby.bells.At(r.me)
	if r.slot.deep() {
		r.Sleep.Bell = r.slot.bell.At
	}
	r.Sleep.Expect = r.m.Listen(r.Sleep.Bell)
	was := s.mine
	r.Sleep.For = s.show(r.flags())
	r.fairness.placeChanged(was, s.mine)
	r.slot.park()

	if !s.head {
		r.enterPhase(waiting)
	} else if r.phase < heading {
		r.enterPhase(heading)
		r.fairness.headSince = now
	}
	return now, due, quick
}

func (r *Request) flags() place {
	flags := place(uint16(r.call.looked.sequence)) << sequenceShift
	if r.policy.TakeOverAfter > 0 {
		flags |= takesOver
	}
	if r.policy.Strict && (!r.slot.queued() || r.slot.foreign() || r.slot.obstacle == atHelper) {
		flags |= deferred
	}
	return flags
}

// lookAfterOthers is the head's duty, and that of any whom the head would not help. A former
// head sees its call to a sleeper through, since the new one must count from the start.
func (r *Request) lookAfterOthers(now time.Duration, due, arrived bool) {
	if r.phase >= heading || due && (r.slot.deep() || r.watch.ping.slot != 0) {
		r.watch.oversee(now, due || r.policy.Prompt)
	} else if r.policy.TakeOverAfter > 0 && !arrived {
		r.watch.takeOver()
	}
	if due && r.slot.obstacle == atReaders {
		r.watch.liveReader()
	}
}

// longestSleep shortens the sleeper's own period where no wake-up would tell of a change.
func (r *Request) longestSleep() time.Duration {
	longest := r.Sleep.For
	if r.slot.deep() || r.slot.obstacle == atReaders || r.slot.obstacle == atHelper {
		longest = min(longest, r.sleeper.nextTick())
	}
	if left := r.watch.takeOverIn; left > 0 && r.x.Record(r.m).Holder() != 0 {
		longest = min(longest, left)
	}
	return longest
}

// leaveLobby ends a call that had a place, and has been granted.
func (r *Request) leaveLobby() Outcome {
	c := &r.call
	waited := c.looked.time - c.began.time
	r.x.Stats().Waited(r.m, max(c.woke-c.began.time, waited))
	r.sleeper.waitedLong = waited > firstSleep
	if c.mode != Shared {
		r.fairness.granted(waited, c.looked.sequence-c.began.sequence)
	}
	r.depart(c.mode != Shared)
	return r.end(Granted)
}

// GiveUp ends a call. A request in the queue stays there, for whoever meets it to
// clear away, or for our next call to take back.
func (r *Request) GiveUp() {
	from, queued, began := r.phase, r.slot.queued(), r.call.began
	if r.slot.obstacle == atReaders {
		r.watch.liveReader() // the call may have been too short for a look
	}
	r.slot.withdraw()
	r.depart(false)
	r.enterPhase(outside)
	if queued {
		r.x.WakeHead(r.m) // it may have left the request to us
	}
	// One look, or callers with short deadlines would never get past a death or a pause.
	now := r.system.Now()
	if from == waiting {
		r.sleeper.checkHead(now)
		if head := r.lobby.head(r.m); head != 0 && now-began.time >= patience && r.free(r.m) && r.x.Sequence(r.m) == began.sequence {
			r.lobby.call(r.m, head)
			r.lobby.appoint(r.m, r.me, false)
		}
	}
	r.watch.oversee(now, true)
	r.watch.recordSilence(now)
	if from >= waiting {
		r.x.Stats().Waited(r.m, now-began.time)
	}
}

// Crash follows an error that has stopped a call.
func (r *Request) Crash() { r.sleeper.forget() }

// StoodStill returns for how long the mutex has not been seen to change hands.
func (r *Request) StoodStill() time.Duration { return r.call.looked.time - r.watch.since.time }

func (r *Request) depart(quiet bool) {
	was := r.sleeper.mine
	r.sleeper.depart(quiet)
	r.fairness.placeChanged(was, 0)
}

func (r *Request) end(o Outcome) Outcome {
	r.enterPhase(outside)
	return o
}

func (r *Request) enterPhase(to phase) { move(phases, &r.phase, to, r.policy.OnMove) }

func (s *site) now() moment { return moment{s.system.Now(), s.x.Sequence(s.m)} }
