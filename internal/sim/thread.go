//go:build sim

package sim

import (
	"iter"

	"github.com/pmlock/pmlock/internal/mem"
)

// thread is the registers of a process: where it is in its program.
type thread interface {
	// next returns the pending action.
	next() *action
	// resume completes that action with a result.
	resume(result uint64) thread
	// restart forgets everything and starts the program again.
	restart() thread
	// id is equal for threads that are in the same state.
	id() uint64
	// stop frees the thread.
	stop()
}

// halt unwinds a program from the middle of an action.
type halt struct{}

func untilHalt(run func()) {
	defer func() {
		if r := recover(); r != nil && r != (halt{}) {
			panic(r)
		}
	}()
	run()
}

// coroutine runs a program directly. It cannot be copied, so it serves single
// executions.
type coroutine struct {
	proc    *Proc
	pending *action
	result  uint64
	pull    func() (*action, bool)
	cancel  func()
}

func newCoroutine(s *Scenario, id mem.ID, sites bool) thread {
	c := &coroutine{}
	c.proc = newProc(s, id, sites, nil)
	c.start()
	return c
}

func (c *coroutine) start() {
	c.pull, c.cancel = iter.Pull(func(yield func(*action) bool) {
		c.proc.yield = func(a *action) uint64 {
			if !yield(a) {
				panic(halt{})
			}
			return c.result
		}
		untilHalt(func() {
			for {
				c.proc.round()
			}
		})
	})
	c.pending, _ = c.pull()
}

func (c *coroutine) next() *action { return c.pending }
func (c *coroutine) id() uint64    { return 0 }
func (c *coroutine) stop()         { c.cancel() }

func (c *coroutine) resume(result uint64) thread {
	c.result = result
	c.pending, _ = c.pull()
	return c
}

func (c *coroutine) restart() thread {
	c.cancel()
	c.start()
	return c
}

// history is a thread that never changes: the results that a program has had in
// this round. A program is a function of them, so each is run only once, by
// replaying that program alone, and a World of histories is plain data to copy.
type history struct {
	action   action
	program  *program
	parent   *history
	result   uint64 // of the parent's action
	number   uint64
	children []branch
}

type branch struct {
	result uint64
	to     *history
}

// program grows the tree of one process's histories.
type program struct {
	proc    *Proc
	root    *history
	count   uint64
	results []uint64 // left to replay, last first
	reached action
}

func newHistory(s *Scenario, id mem.ID) thread {
	g := &program{}
	g.proc = newProc(s, id, false, func(a *action) uint64 {
		if len(g.results) == 0 {
			g.reached = *a
			panic(halt{})
		}
		result := g.results[len(g.results)-1]
		g.results = g.results[:len(g.results)-1]
		return result
	})
	g.root = g.grow(nil, 0)
	return g.root
}

func (g *program) grow(parent *history, result uint64) *history {
	g.count++
	h := &history{program: g, parent: parent, result: result, number: g.count}
	for at := h; at.parent != nil; at = at.parent {
		g.results = append(g.results, at.result)
	}
	returned := false
	untilHalt(func() {
		g.proc.round()
		returned = true
	})
	if returned {
		return g.root
	}
	h.action = g.reached
	return h
}

func (h *history) next() *action   { return &h.action }
func (h *history) restart() thread { return h.program.root }
func (h *history) id() uint64      { return h.number }
func (h *history) stop()           {}

func (h *history) resume(result uint64) thread {
	for _, b := range h.children {
		if b.result == result {
			return b.to
		}
	}
	child := h.program.grow(h, result)
	h.children = append(h.children, branch{result, child})
	return child
}
