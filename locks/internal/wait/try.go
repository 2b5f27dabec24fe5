package wait

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// handOver is how long a try waits for a mutex that has no holder, and tryPoll how often it looks.
const (
	handOver = 10 * time.Millisecond
	tryPoll  = 200 * time.Microsecond
)

// stepTry is Step in phase trying.
func (r *Request) stepTry() Outcome {
	if r.tryOnce() {
		return r.end(Granted)
	}
	now := r.system.Now()
	// Only a mutex that is changing hands is worth a search of all slots.
	heldUp := r.heldByAnother() && r.watch.takeOverIsHeldUp()
	if !r.heldByAnother() && (r.slot.queued() || !r.free(r.m)) {
		r.watch.oversee(now, true)
	}
	if r.tryOnce() {
		return r.end(Granted)
	}
	limit := handOver
	if heldUp {
		limit = mutex.TakeOverPatience
	} else if r.watch.unanswered != 0 {
		limit += 2 * grace
	}
	taken := r.heldByAnother() && !heldUp || r.watch.ping.answered || r.readersRefuse()
	if taken || r.x.Sequence(r.m) != r.call.began.sequence || now-r.call.began.time > limit {
		if r.slot.queued() {
			r.slot.withdraw()
			r.x.WakeHead(r.m)
		}
		return r.end(Busy)
	}
	r.Sleep = mem.Sleep{Bell: r.lobby.bells.At(r.me), For: tryPoll}
	r.Sleep.Expect = r.m.Listen(r.Sleep.Bell)
	return Asleep
}

func (r *Request) tryOnce() bool {
	if !r.heldByAnother() && r.ask() {
		return true
	}
	r.slot.park()
	return false
}

func (r *Request) heldByAnother() bool {
	holder := r.x.Record(r.m).Holder()
	return holder != 0 && holder != r.me
}

func (r *Request) readersRefuse() bool { return r.call.mode != Shared && r.watch.liveReader() }
