package wait

import "time"

// look prepares a nap, and then looks at all that the nap would wait for.
func (r *Request) look() (granted, again bool) {
	s, c := &r.sleeper, &r.call
	now := s.system.Now()
	due, brisk := c.due(now), r.brisk(now)
	r.prepare(now, due)
	c.waitsOutTurn = false
	if s.head && !r.queued && !c.claimed {
		if r.overdue(now) || r.m.Load(r.lobby.door)&claimed != 0 {
			r.lobby.claim(r.m, s.me)
			c.claimed, c.claimedAt = true, r.x.Sequence(r.m)
			r.spin()
		} else if brisk {
			r.Nap.Expect, r.Nap.For, c.alarm = r.m.Ignore(r.Nap.Bell), pollPeriod, alarm{}
			if now-c.began >= patience { // a line has formed, so let the holder have its turn in peace
				r.Nap.For, c.waitsOutTurn = shortestTurn-(now-c.headSince), true
			}
			return false, false
		}
	}

	if s.head || due && r.deep() {
		r.oversee(now, due)
	} else if r.policy.TakeOverAfter > 0 && c.looks > 1 {
		r.takeOver()
	}
	if due && r.draining {
		r.liveReader()
	}
	stops := r.stop.count
	if r.advance(s.head) {
		return true, false
	}
	if r.stop.count != stops || r.flags()&detained != s.mine&detained {
		return false, true // it has stopped at another wait
	}

	if r.deep() || c.barred || r.draining {
		r.Nap.For = min(r.Nap.For, s.nextTick())
	}
	if left := r.watch.takeOverIn; left > 0 && r.x.Record(r.m).Holder() != 0 {
		r.Nap.For = min(r.Nap.For, left)
	}
	r.Nap.For = c.until(now, r.Nap.For)
	return false, false
}

// prepare listens, shows our place, and gives up the right to drive, in that order.
func (r *Request) prepare(now time.Duration, due bool) {
	s, c, m := &r.sleeper, &r.call, r.m
	if c.looks++; due {
		s.tick = max(c.period, s.tick)
	}
	if due && !s.head {
		// If it is the head's move, look again soon, until the head has shown that it is there.
		vouched := s.checkHead(m, now) && c.wary
		c.wary = !vouched && r.x.Record(m).Holder() == 0 && (!r.Readers.Possible(m) || r.Readers.After(m, 0) == 0)
	}
	if r.Nap.Bell = r.lobby.bells.At(s.me); r.deep() {
		r.Nap.Bell = r.stop.bell.At
	}
	r.Nap.Expect = m.Listen(r.Nap.Bell)
	wasHead, was := s.head, s.mine
	r.Nap.For = s.show(m, r.flags(), c.wary)
	r.noteDetention(was)
	r.yieldRequest()
	if s.head && !wasHead {
		c.headSince, c.claimed = now, false
	}
}

// overdue reports whether the head should claim the next turn.
func (r *Request) overdue(now time.Duration) bool {
	return now-r.call.began >= patience && now-r.call.headSince >= shortestTurn
}

// slow reports whether the mutex has changed hands so seldom during this call that a
// wake-up for each passage would cost little.
func (r *Request) slow() bool {
	c := &r.call
	return uint64((c.looked-c.began)/slowPassage) > c.sequence-c.beganAt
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
