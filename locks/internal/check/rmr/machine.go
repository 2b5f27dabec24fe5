//go:build sim

package rmr

import (
	"errors"
	"math/rand/v2"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

// The steps of a program that are not the lock's.
const (
	outside = "starts a passage"
	inside  = "leaves the critical section"
)

// livelock is far more steps than any passage takes.
const livelock = 1 << 20

// machine is one run: processes that follow the paper's execution model, and the
// books on them. Slots without a process stay idle.
type machine struct {
	subject
	world   *sim.World
	counter *counter
	random  *rand.Rand
	procs   []*process
	bySlot  map[mem.ID]*process
	ready   []*process // includes every process that can step
	result  Result
	// drains changes the execution model to a pool's: after a crash in Exit, a
	// process only clears its request.
	drains bool

	holders  int
	pending  int // requests that have begun and are not satisfied
	failures int // a batch is one
	owed     int // pending requests that are older than the last failure
	occupied int // the deepest occupied level at the last failure, if that was a batch
}

type process struct {
	id, slot mem.ID // in the simulator, and in the lock
	wanted   int    // requests still to satisfy
	listed   bool   // in machine.ready
	holds    bool   // also from a crash in the critical section until it leaves it

	steps   int    // of this passage
	last    mem.Op // of this passage
	passage Cost

	pending  bool
	failures int  // before this request began
	served   bool // it has left the critical section
	calm     bool // it began outside every consequence interval
	level    int  // the deepest that it has reached
	request  Cost // of this super-passage, or else of the last
}

// run lets script drive one process for each slot, then satisfies the requests
// that are left, and adds what it saw to total.
func (s subject) run(total *Result, slots []mem.ID, seed int, script func(*machine)) error {
	m := &machine{
		subject: s,
		counter: newCounter(s.layout.Homes),
		random:  rand.New(rand.NewPCG(uint64(seed), 0)),
		bySlot:  map[mem.ID]*process{},
	}
	for n, slot := range slots {
		p := &process{id: mem.ID(n + 1), slot: slot}
		m.procs, m.bySlot[slot] = append(m.procs, p), p
	}
	m.world = sim.NewWorld(&sim.Scenario{Procs: len(slots), Words: s.layout.Size(), Round: m.program, OnOp: m.observe})
	defer m.world.Close()
	script(m)
	m.play(bursts[seed%len(bursts)], nil)
	if m.pending != 0 {
		m.world.Failf("deadlock: %d requests cannot finish", m.pending)
	}
	if m.failed() {
		return errors.New(m.world.Failure())
	}
	total.merge(m.result)
	return nil
}

// program is one passage. In the paper a crash anywhere in it, Exit included,
// leaves the request unsatisfied, so the process starts another.
func (m *machine) program(self *sim.Proc) {
	p := m.procs[self.ID-1]
	self.Idle(outside, func(*sim.World) bool { return p.wanted > 0 }, func(*sim.World) uint64 {
		m.begin(p)
		return 0
	})
	if m.drains && p.served {
		m.Drain(self.Mem, p.slot)
		m.satisfy(p)
		return
	}
	m.Recover(self.Mem, p.slot)
	m.Enter(self.Mem, p.slot) // its waits block, so it cannot return false
	m.admit(p)
	self.Do(inside, func(*sim.World) uint64 {
		p.holds, p.served = false, true
		m.holders--
		return 0
	})
	m.Exit(self.Mem, p.slot)
	m.satisfy(p)
}

func (m *machine) begin(p *process) {
	if !p.pending {
		p.pending, p.failures, p.calm = true, m.failures, m.owed == 0
		p.level, p.request = 1, Cost{}
		m.pending++
	}
}

func (m *machine) admit(p *process) {
	if !p.holds {
		p.holds = true
		m.holders++
	}
	allowed := 1
	if m.weak {
		allowed += m.result.Unsafe
	}
	if m.holders > allowed {
		m.world.Failf("mutual exclusion: %d processes hold the lock", m.holders)
	}
}

func (m *machine) satisfy(p *process) {
	if p.failures < m.failures {
		m.owed--
	} else if p.calm && m.failures > 0 {
		m.result.Aftermath.add(p.passage, p.level)
	}
	m.endPassage(p)
	p.pending, p.served = false, false
	p.wanted--
	m.pending--
}

func (m *machine) endPassage(p *process) {
	m.result.Passages.add(p.passage, p.level)
	p.request = p.request.plus(p.passage)
	p.passage, p.steps, p.last = Cost{}, 0, mem.Op{}
}

func (m *machine) observe(w *sim.World, id mem.ID, op mem.Op, _ uint64) {
	p := m.procs[id-1]
	p.passage, p.last = p.passage.plus(m.counter.charge(p.slot, op)), op
	if p.steps++; p.steps > livelock {
		w.Failf("livelock: a passage of slot %d does not end", p.slot)
	}
	switch op.Kind {
	case mem.OpAwait:
		if m.counter.home(op.Addr) != p.slot {
			w.Failf("slot %d spins on a remote word, at no bounded cost in DSM", p.slot)
		}
	case mem.OpRing:
		if q := m.bySlot[m.counter.home(op.Addr)]; q != nil {
			m.list(q)
		}
	default:
		level := m.sendsTo(p.slot, op)
		p.level = max(p.level, level)
		if m.occupied != 0 {
			m.result.Rise = max(m.result.Rise, level-m.occupied)
		}
		if m.result.Rise > 1 {
			w.Failf("one batch raised the deepest level from %d to %d", m.occupied, level)
		}
	}
}

func (m *machine) failed() bool { return m.world.Failure() != "" }
