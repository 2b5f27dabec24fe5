package wait

import "github.com/pmlock/pmlock/internal/mem"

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
		return true
	}
	if r.Grant = r.x.Take(r.m, me); r.call.mode == Exclusive {
		r.x.Confirm(r.m, me)
	}
	if r.Grant.Interrupted {
		r.rebroadcast(r.m) // that section may have owed a signal, and ours will erase the trace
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

// spinner is how a request waits inside the queue.
type spinner struct {
	spins int
	bell  mem.Bell // where it last stopped
	count int      // how often it has stopped, for readers too
}

// Wait implements mem.Waiter.
func (s *spinner) Wait(m *mem.Mem, b mem.Bell) bool {
	for range s.spins * pausesPerPoll {
		if mem.Pause(); m.Rung(b) {
			return true
		}
	}
	s.bell = b
	s.count++
	return false
}
