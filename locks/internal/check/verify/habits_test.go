//go:build sim

package verify

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// habit is one passage of a client. A consumer waits on the condition for an item,
// and where there are consumers the others produce one.
func (v *client) habit() {
	n, nested := 0, false
	if v.crowd.mutexes > 1 {
		choice := v.p.Choose(3)
		n, nested = int(choice%2), choice == 2
	}
	switch {
	case v.is(v.consumers):
		v.consume()
	case v.consumers != 0:
		v.produce()
	case v.is(v.readers) && (!v.timeouts || !v.oneIn(4)):
		v.readLocked(n)
	default:
		v.write(n, nested)
	}
}

func (v *client) lock(n int) bool {
	if !v.acquire(n, wait.Exclusive) {
		return false
	}
	me, grant := v.p.ID, v.requests[n].Grant
	v.holds++
	v.p.Note(enters, func(w *sim.World) uint64 {
		if readers := w.Get(v.reading + sim.Ghost(n)); readers != 0 {
			w.Failf("mutual exclusion: p%d writes while %b read", me, readers)
		}
		if ahead := w.Get(v.ahead.Of(me)); ahead != 0 {
			w.Failf("fairness: p%d overtook %b", me, ahead)
		}
		v.oracles[n].granted(w, me, grant)
		v.stopWaiting(w, me)
		w.Set(v.stalled, 0)
		return 0
	})
	return true
}

func (v *client) unlock(n int, section *journal.Section) {
	me, o, x, readers := v.p.ID, v.oracles[n], v.state.Mutex(n), &v.rooms[n].Readers
	v.p.Note("calls Unlock", func(w *sim.World) uint64 {
		o.leaving(w, me, false)
		return 0
	})
	if v.requests[n].Leaving(); section != nil {
		readers.Commit(v.m, me, section)
	} else {
		x.Unlock(v.m, me)
	}
	v.holds--
	v.p.Note("has left", func(w *sim.World) uint64 {
		o.left(w, me)
		return 0
	})
}

// dwell stays inside for long enough that others' sleeps run out.
func (v *client) dwell() {
	lengths := []time.Duration{0, 0, 200 * time.Microsecond, 5 * time.Millisecond, 120 * time.Millisecond}
	if !v.timeouts {
		v.p.Do("is inside", func(*sim.World) uint64 { return 0 })
	} else if length := lengths[v.p.Choose(uint64(len(lengths)))]; length != 0 {
		v.sleep(v.p, mem.Sleep{Bell: nowhere, For: length}, false)
	}
}

func (v *client) write(n int, nested bool) {
	if !v.lock(n) {
		return
	}
	var section *journal.Section
	if v.protects {
		section = v.count()
	}
	if v.dwell(); nested {
		v.write(n+1, false)
	}
	v.unlock(n, section)
}

// counter is two words of data, on two lines, that must be equal and never go back.
func (v *client) counter() [2]mem.Addr {
	first := mem.Addr(v.state.DataOffset() / mem.WordSize)
	return [2]mem.Addr{first, first + mem.Line}
}

func (v *client) look() uint64 {
	me, words := v.p.ID, v.counter()
	a, b := v.m.Load(words[0]), v.m.Load(words[1])
	v.p.Note("looks at the data", func(w *sim.World) uint64 {
		if a != b || a < w.Get(v.read) {
			w.Failf("all or nothing: p%d finds %d and %d, and %d has been read", me, a, b, w.Get(v.read))
		}
		return 0
	})
	return a
}

func (v *client) count() *journal.Section {
	value, words, section := v.look(), v.counter(), new(journal.Section)
	err := v.state.Mutex(0).Protect(v.m, section, len(words), func(n int) journal.Part {
		return journal.Part{Offset: n * mem.Line.Bytes(), Size: mem.WordSize}
	})
	if err != nil {
		v.p.Failf("Protect: %v", err)
	}
	for _, a := range words {
		v.m.StoreRelease(a, value+1)
	}
	return section
}

func (v *client) readLocked(n int) {
	if !v.acquire(n, wait.Shared) {
		return
	}
	me, o, grant, reading := v.p.ID, v.oracles[n], v.requests[n].Grant, v.reading+sim.Ghost(n)
	v.holds++
	v.p.Note("starts to read", func(w *sim.World) uint64 {
		switch {
		case w.Get(o.inside) != 0 || w.Get(o.kept) != 0:
			w.Failf("mutual exclusion: p%d reads beside the writer p%d", me, w.Get(o.inside)|w.Get(o.kept))
		case w.Get(o.open) != 0 && !grant.Interrupted:
			w.Failf("Interrupted is missed: the reader p%d is not told", me)
		case grant.Interrupted && w.Get(o.open)|w.Get(o.excused) == 0:
			w.Failf("Interrupted is false: the reader p%d is told so", me)
		}
		setBit(w, reading, me)
		w.Set(v.stalled, 0)
		return 0
	})
	var value uint64
	if v.protects {
		value = v.look()
	}
	v.dwell()
	v.p.Note("stops reading", func(w *sim.World) uint64 {
		clearBit(w, reading, me)
		w.Set(v.read, max(w.Get(v.read), value))
		return 0
	})
	if s := &v.rooms[n].Readers; !s.Unmark(v.m, me, tag) {
		v.p.Failf("mutual exclusion: a live reader has lost its mark")
	} else if s.WriterWaits(v.m) {
		s.WakeWriter(v.m)
	}
	v.holds--
}

// consume takes an item. An impatient consumer may give up a wait, and its passage.
func (v *client) consume() {
	c := &v.conditions[0]
	if v.frozen != 0 {
		v.p.When("lets the frozen wait first", func(w *sim.World) bool { return w.Get(v.paused) == v.frozen&(bit(v.p.ID)-1) }, func(*sim.World) uint64 { return 0 })
	}
	v.lock(0)
	for v.p.Note("looks for an item", func(w *sim.World) uint64 { return w.Get(v.items) }) == 0 {
		round := c.Join()
		v.unlock(0, nil)
		for sleep, asleep := c.Step(round); ; sleep, asleep = c.Step(round) {
			if v.is(v.frozen) {
				v.freeze()
			}
			if v.is(v.frozen) || v.is(v.impatient) && v.oneIn(2) {
				c.Leave(round, false)
				return
			}
			if v.mayPause(); !asleep {
				break
			}
			v.sleep(v.p, sleep, false)
		}
		participant := v.attaches
		if v.lock(0); v.attaches == participant { // or else the wait ended with its participant
			c.Leave(round, true)
		}
	}
	v.trade("consumes", -1)
	v.unlock(0, nil)
}

// produce adds an item once the last has gone, so that no signal makes up for another.
func (v *client) produce() {
	v.p.When("waits for demand", v.demand, func(*sim.World) uint64 { return 0 })
	if v.lull != 0 {
		v.sleep(v.p, mem.Sleep{Bell: nowhere, For: v.lull}, false)
	}
	if v.frozen != 0 {
		defer v.keepSignalling()
	}
	v.lock(0)
	v.trade("produces", 1)
	if v.dwell(); v.timeouts && v.frozen == 0 && v.oneIn(8) {
		v.rooms[0].Broadcast(v.m)
	} else {
		v.rooms[0].Signal(v.m)
	}
	v.unlock(0, nil)
}

func (v *client) keepSignalling() {
	for waited := v.lull; ; waited += v.lull {
		v.sleep(v.p, mem.Sleep{Bell: nowhere, For: v.lull}, false)
		if v.p.Note("looks for its item", func(w *sim.World) uint64 { return w.Get(v.items) }) == 0 {
			return
		}
		if waited > v.within {
			v.p.Failf("starvation: paused waiters have held up signals for %v", waited)
		}
		v.lock(0)
		v.rooms[0].Signal(v.m)
		v.unlock(0, nil)
	}
}

func (v *client) freeze() {
	me := v.p.ID
	v.call(v.p, "is stopped", func(w *sim.World) uint64 {
		setBit(w, v.paused, me)
		return 0
	})
	v.p.When("resumes", func(w *sim.World) bool { return !hasBit(w, v.paused, me) }, func(*sim.World) uint64 { return 0 })
}

// trade counts the passage along with the item, so that a death repeats neither.
func (v *client) trade(label string, items int) {
	me := v.p.ID
	v.p.Note(label, func(w *sim.World) uint64 {
		w.Set(v.items, w.Get(v.items)+uint64(items))
		w.Set(v.left.Of(me), w.Get(v.left.Of(me))-1)
		return 0
	})
	v.counted = true
}
