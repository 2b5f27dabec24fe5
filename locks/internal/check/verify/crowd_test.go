//go:build sim

package verify

import (
	"cmp"
	"fmt"
	"time"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// crowd configures the harness for package wait: users that sleep on futexes, and
// one more process, which is time. A mask has a bit for each user.
type crowd struct {
	name        string
	persistence format.Persistence
	users       int
	mutexes     int
	passages    uint64
	budget      sim.Budget

	strict, anonymous, takesOver uint64 // masks
	readers, consumers           uint64 // masks; see habit
	mortal                       uint64 // a mask: may never come back
	impatient                    uint64 // a mask: may try, give up, and then come back as another participant
	mixed                        bool   // each user keeps to its policy and mode, and a claim must stop them all
	protects                     bool   // writers change two lines under the journal
	reopens                      bool   // whoever finds nobody else in the pool is its first opener, after a kill too

	// Without timeouts a sleep ends only by a wake-up, unless it is a poll, and each
	// user's clock gains pace at every reading.
	timeouts bool
	pace     time.Duration
	// With timeouts, time passes when nobody can move. These count the other events.
	hasty     uint64 // sleeps that end while others can still move
	pauses    uint64 // SIGSTOPs, each of which lasts until all the others have finished
	scrambles uint64 // hint words that are overwritten
	// A producer sleeps for lull before each item. If some consumers are frozen, it also signals
	// that often until the item has gone. They wait first, and are stopped until then.
	lull   time.Duration
	frozen uint64
	// within is for how long nothing may happen although somebody could be served.
	within time.Duration
}

const (
	takeOverAfter = 50 * time.Millisecond
	tag           = 1 // no call here outlives its participant
)

type crowdRun struct {
	crowd
	kernel
	state   *state.State
	oracles []*oracle
	hints   []mem.Addr

	left, stalled               sim.Ghost // passages, per user; for how long nothing has happened
	hastyLeft, pausesLeft, mess sim.Ghost
	reading                     sim.Ghost // per mutex, a mask
	waiting, ahead              sim.Ghost // a mask of those asleep in a call; per user, who must be served first
	items, read                 sim.Ghost // produced and not consumed; the highest value that a reader has seen
	boot, gate                  sim.Ghost // power losses; how many of them the pool has been opened after
	joined                      sim.Ghost // in a mixed crowd, how many requests have joined the queue
	opened                      sim.Ghost // with reopens, a mask of those who have it open
}

func (c crowd) scenario() *sim.Scenario {
	c.mutexes, c.persistence = max(c.mutexes, 1), cmp.Or(c.persistence, format.None)
	header := format.Header{Version: format.Version, Size: 1 << 20, Slots: c.users, Mutexes: c.mutexes, Persistence: c.persistence}
	if c.protects {
		header.DataSize, header.JournalSize = 128, 128
	}
	r := &crowdRun{crowd: c, state: state.NewShaped(header, shape(c.users, 2, 2), mem.Line)}
	var g sim.Ghosts
	r.kernel = newKernel(&g, c.users, c.mutexes)
	r.left, r.ahead, r.reading = g.Array(c.users), g.Array(c.users), g.Array(c.mutexes)
	for _, one := range []*sim.Ghost{&r.stalled, &r.hastyLeft, &r.pausesLeft, &r.mess, &r.waiting, &r.items, &r.read, &r.boot, &r.gate, &r.opened, &r.joined} {
		*one = g.One()
	}
	names := make([]string, c.users)
	for n := range names {
		if c.anonymous&bit(mem.ID(n+1)) == 0 {
			names[n] = fmt.Sprint("user-", n+1)
		}
	}
	var words atlas
	for n := range c.mutexes {
		r.oracles = append(r.oracles, newOracle(&g, names))
		r.mapWords(&words, r.state.Mutex(n))
	}
	s := &sim.Scenario{
		Name: fmt.Sprintf("%s/%dx%d", c.name, c.users, c.passages), Procs: c.users + 1,
		Words: mem.Addr(r.state.Size() / mem.WordSize), Ghosts: int(g), Class: c.persistence.Class(), Budget: c.budget,
		Round: r.round, Init: r.init, OnOp: r.onOp, OnCrash: r.onCrash, OnPowerLoss: r.onPowerLoss, AtEnd: r.atEnd,
	}
	words.label(s, false)
	return s
}

// mapWords names the words that docs/format.md gives to waiting, and lists the lobby's.
func (r *crowdRun) mapWords(words *atlas, x *mutex.Mutex) {
	words.addLock(&x.Queue, 2)
	first, second := x.Queue.Levels[0].Filter.Tail, x.Queue.Levels[1].Filter.Tail
	last := x.Queue.Homes.Field(x.Queue.Homes.Stride - mem.Line)
	words.name(first+7, "", "door")
	words.name(second+5, "", "readers", "unsettled", "condition.door")
	words.perSlot(last.Field(3), "", false, "condition.bell", "place", "mark", "condition.place")
	r.hints = append(r.hints, first+7)
	for i := mem.ID(1); i <= last.Len; i++ {
		r.hints = append(r.hints, last.At(i)+4)
	}
}

func (r *crowdRun) everyUser(f func(mem.ID)) {
	for p := mem.ID(1); p <= mem.ID(r.crowd.users); p++ {
		f(p)
	}
}

func (r *crowdRun) init(w *sim.World) {
	m := w.View()
	r.state.Start(m, format.Session{File: 1, Boot: 1})
	r.everyUser(func(p mem.ID) {
		w.Set(r.left.Of(p), r.passages)
		r.state.Roster.Write(m, p, r.oracles[0].names[p-1])
	})
	w.Set(r.hastyLeft, r.hasty)
	w.Set(r.pausesLeft, r.pauses)
	w.Set(r.mess, r.scrambles)
}

func (r *crowdRun) round(p *sim.Proc) {
	if int(p.ID) <= r.crowd.users {
		newClient(r, p).live()
	} else {
		r.passTime(p)
	}
}

// passTime ends one sleep, or one pause.
func (r *crowdRun) passTime(p *sim.Proc) {
	p.Idle("time passes", func(w *sim.World) bool {
		due := r.nextDue(w, !r.timeouts) != 0
		return due && w.Get(r.hastyLeft) != 0 || (due || w.Get(r.paused) != 0) && r.stuck(w)
	}, func(w *sim.World) uint64 {
		stuck, next := r.stuck(w), r.nextDue(w, !r.timeouts)
		if stuck && w.Get(r.paused) != 0 && (next == 0 || !r.servable(w)) {
			w.Set(r.paused, 0)
			return 0
		}
		var took uint64
		if at, now := w.Get(r.wakeAt.Of(next)), w.Get(r.clock); r.timeouts && at > now {
			took = at - now
			w.Set(r.clock, at)
		}
		if !stuck {
			w.Set(r.hastyLeft, w.Get(r.hastyLeft)-1)
		} else if w.Get(r.asleep.Of(next)) == nowhere+1 {
			w.Set(r.stalled, 0)
		} else if w.Set(r.stalled, w.Get(r.stalled)+took); time.Duration(w.Get(r.stalled)) > r.within {
			w.Failf("starvation: nobody is served for %v", r.within)
		}
		r.wake(w, next)
		return 0
	})
}

// servable reports whether somebody who is not paused has work that could be done.
func (r *crowdRun) servable(w *sim.World) (some bool) {
	r.everyUser(func(p mem.ID) {
		could := r.demand(w)
		if r.consumers&bit(p) != 0 {
			could = w.Get(r.items) != 0
		}
		some = some || could && w.Get(r.left.Of(p)) != 0 && !hasBit(w, r.paused, p)
	})
	return some
}

// demand reports whether there is no item, or nobody to want it.
func (r *crowdRun) demand(w *sim.World) bool {
	wanted := false
	r.everyUser(func(p mem.ID) { wanted = wanted || r.consumers&bit(p) != 0 && w.Get(r.left.Of(p)) != 0 })
	return w.Get(r.items) == 0 || !wanted
}

func (r *crowdRun) onOp(w *sim.World, p mem.ID, op mem.Op, _ uint64) {
	if op.Kind == mem.OpWake {
		r.wakeAll(w, op.Addr)
	}
	if r.mixed && op.Kind == mem.OpSwap && op.Addr == r.state.Mutex(0).Queue.Levels[0].Filter.Tail {
		w.Set(r.joined, w.Get(r.joined)+1)
	}
	for n, o := range r.oracles {
		if op.Kind == mem.OpStoreRelease && op.Addr == r.state.Mutex(n).HolderWord() && mutex.Record(op.New).Holder() == p {
			setBit(w, o.doubt, p)
		}
	}
}

func (r *crowdRun) onCrash(w *sim.World, p mem.ID) {
	if int(p) > r.crowd.users {
		return
	}
	r.die(w, p)
	clearBit(w, r.opened, p)
	r.stopWaiting(w, p)
	for n, o := range r.oracles {
		o.died(w, p)
		clearBit(w, r.reading+sim.Ghost(n), p)
	}
	if w.Get(r.gate)>>32 == uint64(p) {
		w.Set(r.gate, uint64(uint32(w.Get(r.gate))))
	}
	w.Set(r.stalled, 0)
}

func (r *crowdRun) onPowerLoss(w *sim.World) {
	r.everyUser(func(p mem.ID) { r.onCrash(w, p) })
	w.Set(r.boot, w.Get(r.boot)+1)
}

func (r *crowdRun) stopWaiting(w *sim.World, p mem.ID) {
	clearBit(w, r.waiting, p)
	w.Set(r.ahead.Of(p), 0)
	r.everyUser(func(q mem.ID) { clearBit(w, r.ahead.Of(q), p) })
}

// orderly says that nothing in the scenario excuses an overtaking.
func (c *crowd) orderly() bool {
	return c.budget.Crashes+c.budget.PowerLosses == 0 && !c.timeouts && c.mutexes == 1 && c.readers|c.consumers == 0 &&
		(c.strict == 1<<c.users-1 || c.strict|c.impatient == 0)
}

func (r *crowdRun) atEnd(w *sim.World) {
	r.everyUser(func(p mem.ID) {
		if left := w.Get(r.left.Of(p)); left != 0 {
			w.Failf("p%d ends with %d passages to go", p, left)
		}
	})
}
