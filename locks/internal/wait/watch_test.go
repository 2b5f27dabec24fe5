package wait

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
)

const (
	holderSlot = rigSlots
	// passedWithin is what docs/waiting.md promises about a paused waiter.
	passedWithin = 300 * time.Millisecond
)

// timedRig runs waiters on the rig's clock. Each step is atomic, and a wake-up takes up to 0.1 ms.
type timedRig struct {
	*rig
	random  *rand.Rand
	running []*timedWaiter
	dead    [rigSlots + 1]bool
	granted time.Duration // when last
}

type timedWaiter struct {
	Request
	due    time.Duration
	again  bool // it asks again a millisecond after each grant
	served bool
}

func newTimedRig(seed uint64) *timedRig {
	return &timedRig{rig: newRig(), random: rand.New(rand.NewPCG(seed, 0))}
}

// Drive succeeds, since every other waiter is asleep.
func (*timedRig) Drive(_ mem.ID, f func()) { f() }

func (r *timedRig) Alive(i mem.ID) bool { return !r.dead[i] }

func (r *timedRig) upTo(limit time.Duration) time.Duration {
	return 1 + time.Duration(r.random.Int64N(int64(limit)))
}

// join adds a waiter that has been killed so often just after a filter's swap, and lets it begin.
func (r *timedRig) join(me mem.ID, kills int, strict bool) *timedWaiter {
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
	w.Init(r.Room, r.m, me, r, new(SharedPoll), Policy{Glance: Glance, Strict: strict})
	if left := r.Inherit(r.m, me); left != Nothing {
		w.Adopt(left, true)
	}
	w.Begin(Exclusive, false)
	r.running = append(r.running, w)
	r.run(time.Microsecond)
	return w
}

func (r *timedRig) stop(w *timedWaiter) {
	r.running = slices.DeleteFunc(r.running, func(other *timedWaiter) bool { return other == w })
}

func (r *timedRig) run(period time.Duration) {
	const wakeUp = 100 * time.Microsecond
	for end := r.now + period; len(r.running) != 0; {
		for _, w := range r.running {
			if w.phase != outside && uint32(r.m.Load(w.Sleep.Bell)) != w.Sleep.Expect {
				w.due = min(w.due, r.now+r.upTo(wakeUp))
			}
		}
		w := slices.MinFunc(r.running, func(a, b *timedWaiter) int { return cmp.Compare(a.due, b.due) })
		if r.now = min(max(r.now, w.due), end); r.now == end {
			return
		}
		if w.phase == outside {
			w.Begin(Exclusive, false)
		}
		if w.Step() == Asleep {
			w.due = r.now + w.Sleep.For + r.upTo(wakeUp)
			continue
		}
		r.x.Unlock(r.m, w.me)
		if r.granted, w.served, w.due = r.now, true, r.now+time.Millisecond; !w.again {
			r.stop(w)
		}
	}
}

// serveAll requires that the mutex never stands still for so long.
func (r *timedRig) serveAll(t *testing.T, limit time.Duration, seed uint64) {
	for r.granted = r.now; len(r.running) != 0; r.run(time.Millisecond) {
		require.Less(t, r.now-r.granted, limit, "seed %d", seed)
	}
}

// crowd has the mutex held, and waiters of either policy, of whom many have come through unsafe failures.
func crowd(seed uint64) *timedRig {
	r := newTimedRig(seed)
	r.x.Lock(r.m, holderSlot)
	for _, n := range r.random.Perm(3 + r.random.IntN(holderSlot-3)) {
		r.join(mem.ID(n+1), r.random.IntN(3), r.random.IntN(2) == 0)
		r.run(r.upTo(40 * time.Millisecond))
	}
	r.run(grace)
	return r
}

// After unsafe failures several waiters watch the queue, and each calls the others.
func TestWatchersDoNotKeepEachOtherFromPassingAPausedWaiter(t *testing.T) {
	for seed := range uint64(5000) {
		r := crowd(seed)
		r.stop(r.running[r.random.IntN(len(r.running))])
		r.x.Unlock(r.m, holderSlot)
		r.serveAll(t, passedWithin, seed)
	}
}

func TestWaitersThatWerePassedAreServedOnceTheyResume(t *testing.T) {
	for seed := range uint64(1000) {
		r := crowd(seed)
		paused := r.running[1:]
		r.running = []*timedWaiter{r.running[0]}
		r.x.Unlock(r.m, holderSlot)
		r.serveAll(t, rarestLook, seed)
		r.running = paused
		r.serveAll(t, 2*lastTick, seed)
	}
}

func TestAPausedWaiterIsPassedWhileTheOtherPartOfASplitQueueMoves(t *testing.T) {
	r := newTimedRig(0)
	r.x.Lock(r.m, holderSlot)
	paused, behind := r.join(1, 0, true), r.join(2, 0, true)
	r.join(3, 1, true).again = true
	r.stop(paused)
	r.x.Unlock(r.m, holderSlot)
	r.run(passedWithin)
	assert.True(t, behind.served)
}

func TestAHeadThatLosesItsRoleStillPassesTheOneThatItHasCalled(t *testing.T) {
	r := newTimedRig(0)
	r.x.Lock(r.m, holderSlot)
	head, next := r.join(1, 0, false), r.join(2, 0, false)
	r.stop(r.join(3, 0, true))
	r.x.Unlock(r.m, holderSlot)
	r.run(grace)
	require.True(t, head.watch.ping.rollCalled)
	r.lobby.call(r.m, head.me) // as a call does that gives up
	require.Equal(t, next.me, r.lobby.appoint(r.m, 0, false))
	r.run(grace - lastTick)
	assert.True(t, head.served && next.served)
}

func TestCallsThatHaveLeftDoNotCountAsAheadInLine(t *testing.T) {
	r := newTimedRig(0)
	r.x.Lock(r.m, holderSlot)
	front := []*timedWaiter{r.join(1, 0, false), r.join(2, 0, false)}
	for range 100 {
		w := r.join(3, 0, false)
		w.GiveUp()
		r.stop(w)
	}
	third := r.join(4, 0, false)
	r.run(2 * grace)
	for _, w := range front {
		r.stop(w)
		r.dead[w.me] = true
	}
	r.x.Unlock(r.m, holderSlot)
	r.run(2*farLook + time.Millisecond)
	assert.True(t, third.served)
}

func TestAWriterThatGivesUpAtOnceClearsADeadReaderAway(t *testing.T) {
	r := newTimedRig(0)
	require.True(t, r.Readers.TryEnter(r.m, holderSlot, 1<<31))
	r.dead[holderSlot] = true
	w := r.join(1, 0, false)
	require.False(t, w.served)
	w.GiveUp()
	w.Begin(Exclusive, false)
	assert.Equal(t, Granted, w.Step())
}
