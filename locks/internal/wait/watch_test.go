package wait

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
)

// timedRig runs waiters on the rig's clock. Each step is atomic, and a wake-up takes up to 0.1 ms.
type timedRig struct {
	*rig
	random  *rand.Rand
	running []*timedWaiter
	granted time.Duration // when last
}

type timedWaiter struct {
	Request
	due time.Duration
}

// Drive succeeds, since every other waiter is asleep.
func (*timedRig) Drive(_ mem.ID, f func()) { f() }

func (r *timedRig) upTo(limit time.Duration) time.Duration {
	return 1 + time.Duration(r.random.Int64N(int64(limit)))
}

// join adds a waiter that has been killed so often just after a filter's swap.
func (r *timedRig) join(me mem.ID, kills int) {
	for level := range kills {
		r.x.Queue.Recover(r.m, me)
		r.x.Queue.Enter(r.m, me)
		f := &r.x.Queue.Levels[level].Filter
		if !f.Blocked(r.m, me) {
			break
		}
		r.m.Store(f.Pred(me), r.m.Load(f.Pred(me)-1)) // pred = mine
	}
	w := &timedWaiter{due: r.now}
	w.Init(r.Room, r.m, me, r, new(SharedPoll), Policy{Glance: Glance, Strict: r.random.IntN(2) == 0})
	if left := r.Inherit(r.m, me); left != Nothing {
		w.Adopt(left, true)
	}
	w.Begin(Exclusive, false)
	r.running = append(r.running, w)
}

func (r *timedRig) run(period time.Duration) {
	const wakeUp = 100 * time.Microsecond
	for end := r.now + period; len(r.running) != 0; {
		w := slices.MinFunc(r.running, func(a, b *timedWaiter) int { return cmp.Compare(a.due, b.due) })
		if r.now = min(w.due, end); r.now == end {
			return
		}
		if w.Step() == Granted {
			r.x.Unlock(r.m, w.me)
			r.granted = r.now
			r.running = slices.DeleteFunc(r.running, func(other *timedWaiter) bool { return other == w })
		}
		w.due = r.now + w.Sleep.For + r.upTo(wakeUp)
		for _, other := range r.running {
			if uint32(r.m.Load(other.Sleep.Bell)) != other.Sleep.Expect {
				other.due = min(other.due, r.now+r.upTo(wakeUp))
			}
		}
	}
}

// After unsafe failures several waiters watch the queue, and each calls the others.
func TestWatchersDoNotKeepEachOtherFromPassingAPausedWaiter(t *testing.T) {
	const holder = rigSlots
	for seed := range uint64(5000) {
		r := &timedRig{rig: newRig(), random: rand.New(rand.NewPCG(seed, 0))}
		r.x.Lock(r.m, holder)
		for _, n := range r.random.Perm(3 + r.random.IntN(holder-3)) {
			r.join(mem.ID(n+1), r.random.IntN(3))
			r.run(r.upTo(40 * time.Millisecond))
		}
		r.run(grace)
		paused := r.random.IntN(len(r.running))
		r.running = slices.Delete(r.running, paused, paused+1)

		r.x.Unlock(r.m, holder)
		for r.granted = r.now; len(r.running) != 0; r.run(time.Millisecond) {
			require.Less(t, r.now-r.granted, 300*time.Millisecond, "seed %d", seed)
		}
	}
}
