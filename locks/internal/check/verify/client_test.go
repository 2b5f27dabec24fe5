//go:build sim

package verify

import (
	"time"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// client makes the calls that package locks makes for a participant of a crowd,
// from Attach to its end.
type client struct {
	*crowdRun
	p *sim.Proc
	m *mem.Mem

	rooms      []wait.Room
	requests   []wait.Request
	conditions []wait.Condition
	deaths     []death
	now        time.Duration
	holds      int  // mutexes, in either mode
	helping    bool // it has another slot's right to drive
	deadHolder []bool
	orphan     bool // the request in its slot is an earlier participant's
	attaches   int  // how many participants it has been
	unclaimed  int  // sleeps in a row as a head with no claim
	passed     int  // sleeps in a row as a head with a claim, in which others joined the queue
	counted    bool // this passage is counted already
}

// The bits of the door, as docs/format.md has them.
const doorClaim = 1 << 11

func newClient(r *crowdRun, p *sim.Proc) *client {
	n := r.crowd.mutexes
	return &client{
		crowdRun: r, p: p, m: p.Impatient.WithFutexes(), rooms: make([]wait.Room, n), requests: make([]wait.Request, n),
		conditions: make([]wait.Condition, n), deaths: make([]death, n), deadHolder: make([]bool, n),
	}
}

func (v *client) is(mask uint64) bool { return mask&bit(v.p.ID) != 0 }

func (v *client) oneIn(n uint64) bool { return v.p.Choose(n) == n-1 }

func (v *client) live() {
	me := v.p.ID
	owes := func(w *sim.World) bool { // a consumer's passage counts before its Unlock
		return !v.is(v.anonymous|v.mortal) && v.state.Mutex(0).Record(w.View()).Holder() == me
	}
	left := v.p.Idle(goesOn, func(w *sim.World) bool { return w.Get(v.left.Of(me)) != 0 || owes(w) },
		func(w *sim.World) uint64 { return w.Get(v.left.Of(me)) })
	if v.is(v.mortal) && left < v.passages && v.oneIn(2) {
		v.p.Note("never comes back", func(w *sim.World) uint64 {
			w.Set(v.left.Of(me), 0)
			return 0
		})
		return
	}
	v.open()
	v.attach(!v.is(v.anonymous))
	for n, deadHolder := range v.deadHolder {
		if deadHolder {
			v.write(n, false)
		}
	}
	for ; left > 0; left-- {
		if v.habit(); v.counted {
			v.counted = false
			continue
		}
		v.p.Note("has made a passage", func(w *sim.World) uint64 {
			w.Set(v.left.Of(me), w.Get(v.left.Of(me))-1)
			return 0
		})
	}
}

// open rebuilds the pool, if we are the first since power loss, or alone in a crowd that reopens.
func (v *client) open() {
	if v.budget.PowerLosses == 0 {
		return
	}
	me := v.p.ID
	boot := v.p.When("enters the gate", func(w *sim.World) bool { return w.Get(v.gate)>>32 == 0 }, func(w *sim.World) uint64 {
		alone := v.reopens && w.Get(v.opened) == 0
		if v.reopens {
			setBit(w, v.opened, me)
		}
		if w.Get(v.gate) == w.Get(v.boot) && !alone || v.persistence == format.EveryStep {
			return 0
		}
		w.Set(v.gate, w.Get(v.gate)|uint64(me)<<32)
		return 1 + w.Get(v.boot)
	})
	if boot != 0 {
		v.state.Start(v.m, format.Session{File: 1, Boot: boot})
		v.call(v.p, "has opened the pool", func(w *sim.World) uint64 {
			w.Set(v.gate, boot-1)
			return 0
		})
	}
}

func (v *client) attach(returning bool) {
	me, k := v.p.ID, &v.kernel
	v.attaches++
	v.p.When("takes its slot", func(w *sim.World) bool {
		for n := range k.mutexes {
			if driver := w.Get(k.of(k.driver, n, me)); driver != 0 && driver != uint64(me) {
				return false
			}
		}
		return true
	}, func(w *sim.World) uint64 {
		for n := range k.mutexes {
			w.Set(k.of(k.driver, n, me), uint64(me))
			w.Set(k.of(k.alive, n, me), 1)
		}
		return 0
	})
	for n := range k.mutexes {
		x := v.state.Mutex(n)
		if v.is(v.anonymous) && x.Record(v.m).Holder() == me { // as state.Seat does
			x.Queue.Recover(v.m, me)
			x.Abandon(v.m, me)
		}
		v.rooms[n] = wait.Around(x)
		v.requests[n].Init(v.rooms[n], v.m, me, system{v, n}, new(wait.SharedPoll), v.policy())
		v.conditions[n].Init(v.rooms[n], v.m, me, system{v, n}, new(wait.SharedPoll))
		leftover := v.rooms[n].Inherit(v.m, me)
		if v.deadHolder[n] = leftover == wait.Hold; leftover != wait.Nothing {
			v.requests[n].Adopt(leftover, returning)
		}
	}
}

func (v *client) policy() wait.Policy {
	policy := wait.Policy{Tag: tag, Strict: v.is(v.strict), OnMove: v.moved}
	if v.is(v.takesOver) {
		policy.TakeOverAfter = takeOverAfter
	}
	return policy
}

// acquire asks for mutex n. It returns false if it has lost interest.
func (v *client) acquire(n int, mode wait.Mode) bool {
	// It is impatient once, so that a search ends.
	if v.is(v.impatient) && !v.deadHolder[n] && v.oneIn(2) {
		if v.ask(n, mode, v.oneIn(2), true) {
			return true
		}
		if v.consumers == 0 && v.oneIn(2) {
			return false
		}
		if v.mayPause(); v.holds == 0 && v.oneIn(2) {
			v.attach(false)
			v.orphan = true
		}
	}
	v.ask(n, mode, false, false)
	v.orphan = false
	return true
}

// ask is one call.
func (v *client) ask(n int, mode wait.Mode, try, hasty bool) bool {
	r := &v.requests[n]
	v.arrive(try)
	if mode == wait.Shared && !v.deadHolder[n] {
		if s := &v.rooms[n].Readers; s.Mark(v.m, v.p.ID, tag) && (s.Announced(v.m, v.p.ID) && s.Open(v.m) || s.Confirm(v.m, v.p.ID, tag)) {
			r.Grant = v.state.Mutex(n).Latest(v.m)
			return true
		}
	} else if mode == wait.Exclusive && r.Fast(wait.Exclusive) {
		return true
	}
	r.Begin(mode, try)
	for sleeps := 0; ; sleeps++ {
		switch r.Step() {
		case wait.Granted:
			v.deadHolder[n] = false
			return true
		case wait.Busy:
			return false
		case wait.Asleep:
		}
		if hasty && v.oneIn(2) {
			v.p.Note("gives up", func(w *sim.World) uint64 {
				v.stopWaiting(w, v.p.ID)
				return 0
			})
			r.GiveUp()
			return false
		}
		v.waitOut(r.Sleep, try, sleeps)
	}
}

// arrive notes who must be served before this call: under StrictFIFO all who sleep
// already, and otherwise a head that claims the next turn.
func (v *client) arrive(try bool) {
	if !v.orderly() || try {
		return
	}
	me, x, orphan := v.p.ID, v.state.Mutex(0), v.orphan
	v.p.Note("arrives", func(w *sim.World) uint64 {
		switch door := w.Word(x.Door()); {
		case x.Queue.Pending(w.View(), me) && !orphan: // it takes its own place back
		case v.strict != 0:
			w.Set(v.ahead.Of(me), w.Get(v.waiting))
		case door&doorClaim != 0:
			w.Set(v.ahead.Of(me), w.Get(v.waiting)&bit(mem.ID(door&mem.IDMask)))
		}
		return 0
	})
}

func (v *client) waitOut(sleep mem.Sleep, try bool, sleeps int) {
	me, x, poll := v.p.ID, v.state.Mutex(0), try || sleep.Expect&1 == 0
	if v.orderly() && !try {
		headSleeps := v.p.Note("waits", func(w *sim.World) uint64 {
			setBit(w, v.waiting, me)
			door := w.Word(x.Door())
			return truthOf(mem.ID(door&mem.IDMask) == me && door&doorClaim == 0 && !x.Queue.Pending(w.View(), me))
		})
		// It may have been made the head since its last look, and needs one more to claim.
		if v.unclaimed = (v.unclaimed + 1) * int(headSleeps); v.pace >= time.Millisecond && v.strict == 0 && min(v.unclaimed, sleeps+1) > 2 {
			v.p.Failf("fairness: the head is overdue, and claims nothing")
		}
	}
	v.p.Note("must have parked its request", func(w *sim.World) uint64 {
		if w.Draining(me) { // the end of its request may be among the stores that the view lacks
			return 0
		}
		for n := range v.crowd.mutexes {
			x := v.state.Mutex(n)
			if w.Get(v.of(v.driver, n, me)) == uint64(me) && x.Queue.Pending(w.View(), me) && x.Record(w.View()).Holder() != me {
				w.Failf("p%d sleeps with the right to drive a request", me)
			}
		}
		return 0
	})
	v.mayScramble()
	v.mayPause()
	if v.mixed {
		defer v.countPasses(sleeps)()
	}
	v.sleep(v.p, sleep, poll)
	v.mayPause()
}

// countPasses brackets a sleep. A head that is passed in spite of its claim must join the
// queue at its next look. One more is allowed, since another may have claimed for it.
func (v *client) countPasses(sleeps int) (woken func()) {
	me, x := v.p.ID, v.state.Mutex(0)
	joined := func() uint64 { // 0 unless we claim from outside the queue
		return v.p.Note("counts the requests", func(w *sim.World) uint64 {
			claims := w.Word(x.Door())&(doorClaim|mem.IDMask) == doorClaim|uint64(me) && !x.Queue.Pending(w.View(), me)
			return truthOf(claims) * (1 + w.Get(v.joined))
		})
	}
	before := joined()
	if before == 0 || sleeps == 0 {
		v.passed = 0
	}
	if v.passed > 1 {
		v.p.Failf("starvation: p%d is passed again and again, in spite of its claim", me)
	}
	return func() {
		if before != 0 && joined() > before {
			v.passed++
		}
	}
}

func truthOf(b bool) uint64 {
	if b {
		return 1
	}
	return 0
}

// mayPause is SIGSTOP, anywhere but in a critical section or while running a request.
func (v *client) mayPause() {
	if v.pauses == 0 || v.holds != 0 || v.helping || v.budget.Crashes != 0 && !v.oneIn(8) || !v.oneIn(4) {
		return
	}
	me, k := v.p.ID, &v.kernel
	v.call(v.p, "is stopped", func(w *sim.World) uint64 {
		for n := range k.mutexes {
			x := v.state.Mutex(n)
			if w.Get(k.of(k.driver, n, me)) == uint64(me) && x.Queue.Pending(w.View(), me) || x.Record(w.View()).Holder() == me {
				return 0
			}
		}
		if w.Get(v.pausesLeft) != 0 {
			w.Set(v.pausesLeft, w.Get(v.pausesLeft)-1)
			w.Set(v.stalled, 0)
			setBit(w, k.paused, me)
		}
		return 0
	})
	v.p.When("resumes", func(w *sim.World) bool { return !hasBit(w, k.paused, me) }, func(*sim.World) uint64 { return 0 })
}

// mayScramble overwrites a hint with something that is nearly right, or with noise.
func (v *client) mayScramble() {
	if v.scrambles == 0 || !v.oneIn(3) {
		return
	}
	allowed := v.p.Note("may scramble a hint", func(w *sim.World) uint64 {
		left := w.Get(v.mess)
		if left != 0 {
			w.Set(v.mess, left-1)
			w.Set(v.stalled, 0)
		}
		return left
	})
	if allowed == 0 {
		return
	}
	word := v.p.Choose(8) | v.p.Choose(8)<<3 | v.p.Choose(4)<<11 | v.p.Choose(4)<<32
	if v.oneIn(4) {
		word = v.p.Choose(1<<20) * 0x9e3779b97f4a7c15
	}
	v.m.Store(v.hints[v.p.Choose(uint64(len(v.hints)))], word)
}
