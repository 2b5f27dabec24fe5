//go:build sim

package sim

import (
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
)

// World is the state of one execution.
type World struct {
	scenario *Scenario
	words    []uint64 // memory as the caches have it, then the ghosts
	sum      uint64   // a hash of words, kept up to date
	dirty    []write  // stores that are not yet durable, by line and then by age
	procs    []process
	budget   Budget
	last     mem.ID // who took the last step
	woke     bool   // that step left Idle, and nothing that others can see has followed
	byHand   bool   // crashes may come whatever the budget says
	doomed   bool   // the next move is a power loss
	failure  string
	trace    *trace // nil unless a failure is being explained

	// Barriers counts fences that completed a flush. It counts only while a power
	// loss is still possible.
	Barriers int
}

type process struct {
	thread  thread
	buffer  []mem.Op // stores and flushes that others cannot see yet; never changed in place
	flushed bool     // since its last fence
}

// NewWorld starts a Scenario, to be driven by hand. Close must follow.
func NewWorld(s *Scenario) *World {
	w := startLive(s, nil)
	w.byHand = true
	return w
}

func startLive(s *Scenario, t *trace) *World {
	return start(s, t, func(p mem.ID) thread { return newCoroutine(s, p, t != nil) })
}

func start(s *Scenario, t *trace, newThread func(mem.ID) thread) *World {
	w := &World{scenario: s, words: make([]uint64, int(s.Words)+s.Ghosts), budget: s.Budget, trace: t, byHand: true}
	if s.Init != nil {
		s.Init(w)
		w.sum = 0
		for a, v := range w.words {
			w.sum ^= mix(uint64(a), v) ^ mix(uint64(a), 0)
		}
	}
	for p := range mem.ID(s.Procs) {
		w.procs = append(w.procs, process{thread: newThread(p + 1)})
	}
	for p := range mem.ID(s.Procs) {
		w.coast(p + 1)
	}
	if s.Setup != nil {
		s.Setup(w)
		w.budget, w.last, w.woke = s.Budget, 0, false
	}
	w.byHand = false
	return w
}

// Close frees the processes.
func (w *World) Close() {
	for _, p := range w.procs {
		p.thread.stop()
	}
}

// Get returns a ghost word.
func (w *World) Get(g Ghost) uint64 { return w.words[int(w.scenario.Words)+int(g)] }

// Set changes a ghost word.
func (w *World) Set(g Ghost, v uint64) { w.put(w.scenario.Words+mem.Addr(g), v) }

// View returns memory as it is now. Only Init may store through it.
func (w *World) View() *mem.Mem { return mem.Private(w.words[:w.scenario.Words]) }

// Copy returns a private copy of memory.
func (w *World) Copy() *mem.Mem { return mem.Private(slices.Clone(w.words[:w.scenario.Words])) }

// Word returns one word of memory.
func (w *World) Word(a mem.Addr) uint64 { return w.words[a] }

// Failf marks the execution as a failure. The first reason stands.
func (w *World) Failf(format string, args ...any) {
	if w.failure == "" {
		w.failure = fmt.Sprintf(format, args...)
	}
}

// Failure returns why the execution failed, or "".
func (w *World) Failure() string { return w.failure }

// Next returns p's next operation, or the label of its next ghost step.
func (w *World) Next(p mem.ID) (op mem.Op, label string) {
	a := w.procs[p-1].thread.next()
	return a.op, a.label
}

// Enabled reports whether p can take a step.
func (w *World) Enabled(p mem.ID) bool {
	a := w.procs[p-1].thread.next()
	if a.blocks {
		return w.words[a.op.Addr] != a.op.Old
	}
	return a.guard == nil || a.guard(w)
}

// Draining reports whether p has stores in its buffer.
func (w *World) Draining(p mem.ID) bool { return len(w.procs[p-1].buffer) != 0 }

// RunUntil steps p until stop holds, p blocks, or the execution fails. It
// reports whether stop held.
func (w *World) RunUntil(p mem.ID, stop func(op mem.Op, label string) bool) bool {
	for !stop(w.Next(p)) {
		if !w.Enabled(p) || w.failure != "" {
			return false
		}
		w.Step(p)
	}
	return true
}

// Doom makes power loss the first move of a Search. It is for a Setup.
func (w *World) Doom() { w.doomed = true }

// finish judges a state in which nothing can move.
func (w *World) finish() {
	stuck := ""
	for n, p := range w.procs {
		if a := p.thread.next(); !a.idle {
			stuck += fmt.Sprintf(" p%d %s;", n+1, w.describe(a))
		}
	}
	if stuck != "" {
		w.Failf("deadlock:%s nobody can move", stuck)
	} else if w.scenario.AtEnd != nil {
		w.scenario.AtEnd(w)
	}
}

func (w *World) put(a mem.Addr, v uint64) {
	w.sum ^= mix(uint64(a), w.words[a]) ^ mix(uint64(a), v)
	w.words[a] = v
}

func (w *World) copyFrom(o *World) {
	w.words = append(w.words[:0], o.words...)
	w.dirty = append(w.dirty[:0], o.dirty...)
	w.procs = append(w.procs[:0], o.procs...)
	words, dirty, procs := w.words, w.dirty, w.procs
	*w = *o
	w.words, w.dirty, w.procs = words, dirty, procs
}

// key is a hash of everything that the future depends on, but for preemptions.
func (w *World) key() uint64 {
	h := mix(w.sum, uint64(w.budget.Crashes<<32|w.budget.PowerLosses<<16|w.budget.Delays)<<1|truth(w.woke))
	for _, d := range w.dirty {
		h = mix(mix(h, uint64(d.addr)<<32^d.flushers), d.old)
	}
	for _, p := range w.procs {
		h = mix(h, p.thread.id()<<8|uint64(len(p.buffer)))
		for _, op := range p.buffer {
			h = mix(mix(h, uint64(op.Addr)<<8|uint64(op.Kind)), op.New)
		}
	}
	return h
}

// mix hashes two words, with the finaliser of Steele, Lea and Flood's SplitMix.
func mix(a, b uint64) uint64 {
	scramble := func(x uint64) uint64 {
		x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
		x = (x ^ x>>27) * 0x94d049bb133111eb
		return x ^ x>>31
	}
	return scramble(scramble(a+0x9e3779b97f4a7c15) + b)
}
