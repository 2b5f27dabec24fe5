package wait

import "github.com/pmlock/pmlock/internal/mem"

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
	limit := HandOver
	if r.watch.unanswered != 0 {
		limit += 2 * grace
	}
	taken := another() || r.watch.summons.answered || r.call.mode != Shared && r.liveReader()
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
