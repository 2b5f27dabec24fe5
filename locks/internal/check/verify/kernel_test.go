//go:build sim

package verify

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// kernel is ghosts for what waiting needs of Linux: futexes, a clock, SIGSTOP, and
// the locks that give rights. Process i has slot i.
type kernel struct {
	users, mutexes int

	asleep, wakeAt sim.Ghost // per process: one more than the word slept on; when its sleep ends
	polls          sim.Ghost // a bit for each process whose sleep expects no wake-up
	paused         sim.Ghost // a bit for each
	clock          sim.Ghost
	driver, alive  sim.Ghost // per mutex and slot
}

// nowhere is the word of a sleep that only time ends.
const nowhere = 1 << 32

func newKernel(g *sim.Ghosts, users, mutexes int) kernel {
	return kernel{
		users: users, mutexes: mutexes, asleep: g.Array(users), wakeAt: g.Array(users), polls: g.One(), paused: g.One(),
		clock: g.One(), driver: g.Array(users * mutexes), alive: g.Array(users * mutexes),
	}
}

func (k *kernel) of(array sim.Ghost, n int, i mem.ID) sim.Ghost {
	return (array + sim.Ghost(n*k.users)).Of(i)
}

// call is a system call.
func (k *kernel) call(p *sim.Proc, label string, effect func(*sim.World) uint64) uint64 {
	me := p.ID
	return p.Do(label, func(w *sim.World) uint64 {
		w.EnterKernel(me)
		return effect(w)
	})
}

// sleep is a futex wait, or with a Bell of nowhere a plain sleep.
func (k *kernel) sleep(p *sim.Proc, sleep mem.Sleep, poll bool) {
	me := p.ID
	k.call(p, "goes to sleep", func(w *sim.World) uint64 {
		if sleep.Bell == nowhere || uint32(w.Word(sleep.Bell)) == sleep.Expect {
			w.Set(k.asleep.Of(me), uint64(sleep.Bell)+1)
			if w.Set(k.wakeAt.Of(me), w.Get(k.clock)+uint64(sleep.For)); poll {
				setBit(w, k.polls, me)
			}
		}
		return 0
	})
	p.When("sleeps", func(w *sim.World) bool { return w.Get(k.asleep.Of(me)) == 0 }, func(*sim.World) uint64 { return 0 })
}

func (k *kernel) wake(w *sim.World, p mem.ID) {
	w.Set(k.asleep.Of(p), 0)
	w.Set(k.wakeAt.Of(p), 0)
	clearBit(w, k.polls, p)
}

func (k *kernel) wakeAll(w *sim.World, a mem.Addr) {
	for p := mem.ID(1); p <= mem.ID(k.users); p++ {
		if w.Get(k.asleep.Of(p)) == uint64(a)+1 {
			k.wake(w, p)
		}
	}
}

// nextDue returns the sleeper whose sleep ends first, or 0.
func (k *kernel) nextDue(w *sim.World, pollsOnly bool) (first mem.ID) {
	for p := mem.ID(1); p <= mem.ID(k.users); p++ {
		if w.Get(k.asleep.Of(p)) != 0 && (!pollsOnly || hasBit(w, k.polls, p)) &&
			(first == 0 || w.Get(k.wakeAt.Of(p)) < w.Get(k.wakeAt.Of(first))) {
			first = p
		}
	}
	return first
}

// stuck reports whether no user can move.
func (k *kernel) stuck(w *sim.World) bool {
	for p := mem.ID(1); p <= mem.ID(k.users); p++ {
		if w.Enabled(p) || w.Draining(p) {
			return false
		}
	}
	return true
}

// die drops p's locks.
func (k *kernel) die(w *sim.World, p mem.ID) {
	k.wake(w, p)
	clearBit(w, k.paused, p)
	for n := range k.mutexes {
		w.Set(k.of(k.alive, n, p), 0)
		for i := mem.ID(1); i <= mem.ID(k.users); i++ {
			if w.Get(k.of(k.driver, n, i)) == uint64(p) {
				w.Set(k.of(k.driver, n, i), 0)
			}
		}
	}
}

// system implements wait.System for a client's slot on mutex n.
type system struct {
	*client
	n int
}

func (s system) Now() time.Duration {
	s.mayPause()
	if s.timeouts {
		return time.Duration(s.p.Note("reads the clock", func(w *sim.World) uint64 { return w.Get(s.clock) }))
	}
	s.now += s.pace
	return s.now
}

func (s system) Take() bool {
	me, k, n := s.p.ID, &s.kernel, s.n
	return s.call(s.p, "tries for its own right to drive", func(w *sim.World) uint64 {
		if w.Get(k.of(k.driver, n, me)) != 0 {
			return 0
		}
		w.Set(k.of(k.driver, n, me), uint64(me))
		w.Set(k.of(k.alive, n, me), 1)
		return 1
	}) != 0
}

func (s system) Yield(alive bool) {
	me, k, n := s.p.ID, &s.kernel, s.n
	s.call(s.p, "yields its right to drive", func(w *sim.World) uint64 {
		if w.Set(k.of(k.driver, n, me), 0); !alive {
			w.Set(k.of(k.alive, n, me), 0)
		}
		return 0
	})
}

func (s system) Drive(i mem.ID, f func()) {
	me, right := s.p.ID, s.of(s.driver, s.n, i)
	got := s.call(s.p, "tries for another's right to drive", func(w *sim.World) uint64 {
		if w.Get(right) != 0 {
			return 0
		}
		w.Set(right, uint64(me))
		return 1
	})
	if got == 0 {
		return
	}
	s.helping = true
	f()
	s.helping = false
	s.call(s.p, "gives that right up", func(w *sim.World) uint64 {
		w.Set(right, 0)
		return 0
	})
}

func (s system) Alive(i mem.ID) bool {
	s.mayPause()
	alive := s.of(s.alive, s.n, i)
	return s.call(s.p, "asks who is alive", func(w *sim.World) uint64 { return w.Get(alive) }) != 0
}

func (s system) Recover(i mem.ID) bool {
	return s.state.Recover(s.p.Impatient, i, s.n, anyMutex{s.client})
}

// anyMutex implements state.Rights.
type anyMutex struct{ *client }

func (v anyMutex) Alive(i mem.ID, n int) bool { return system{v.client, n}.Alive(i) }

func (v anyMutex) Drive(i mem.ID, n int, f func()) {
	system{v.client, n}.Drive(i, f)
	v.helping = true // it is inside another Drive
}

// death is one sighting of a dead holder.
type death struct {
	record   mutex.Record
	sequence uint64
	since    time.Duration
}

func (s system) DeadFor(record mutex.Record, sequence uint64) time.Duration {
	now, seen := s.Now(), &s.deaths[s.n]
	if seen.record != record || seen.sequence != sequence {
		*seen = death{record, sequence, now}
	}
	if now-seen.since >= takeOverAfter && s.takesOver&bit(s.p.ID) != 0 {
		x, kept := s.state.Mutex(s.n), s.oracles[s.n].kept
		s.p.Note("finds that the holder forfeits", func(w *sim.World) uint64 {
			if x.Record(w.View()).Entry() == record && x.Sequence(w.View()) == sequence {
				w.Set(kept, 0)
			}
			return 0
		})
	}
	return now - seen.since
}
