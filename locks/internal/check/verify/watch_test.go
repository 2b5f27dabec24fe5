//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
)

// watch checks what can be seen from memory traffic: order of service, how far
// failures reach, and the reuse of nodes. Both harnesses use it.
type watch struct {
	atlas *atlas
	procs mem.ID

	pending sim.Ghost // a bit for each process with a request
	// A failure is recent until all requests that were pending at it are done.
	// since counts the unsafe failures during a process's request, and overlap adds
	// those that were recent when it began.
	since, overlap sim.Ghost
	ahead          sim.Ghost // who swapped into the first filter before this process
	queued         sim.Ghost // who has swapped and not been served
	disturbed      sim.Ghost // there has been a crash, or power loss at a bad moment
	generations    sim.Ghost // per queue and cell: one more than the last published
}

// many is what an unquiet power loss counts as: a batch of failures.
const many = 64

func newWatch(g *sim.Ghosts, a *atlas, procs int) *watch {
	return &watch{
		atlas: a, procs: mem.ID(procs),
		pending: g.One(), since: g.Array(procs), overlap: g.Array(procs), ahead: g.Array(procs),
		queued: g.One(), disturbed: g.One(), generations: g.Array(len(a.queues) * cells),
	}
}

// cells is the most that a queue has in any scenario.
const cells = 16

func bit(p mem.ID) uint64 { return 1 << (p - 1) }

func setBit(w *sim.World, g sim.Ghost, p mem.ID)      { w.Set(g, w.Get(g)|bit(p)) }
func clearBit(w *sim.World, g sim.Ghost, p mem.ID)    { w.Set(g, w.Get(g)&^bit(p)) }
func hasBit(w *sim.World, g sim.Ghost, p mem.ID) bool { return w.Get(g)&bit(p) != 0 }

// recent returns the number of unsafe failures whose consequence interval is open.
func (c *watch) recent(w *sim.World) (count uint64) {
	for p := mem.ID(1); p <= c.procs; p++ {
		count = max(count, w.Get(c.since.Of(p)))
	}
	return count
}

func (c *watch) begin(w *sim.World, p mem.ID) {
	if !hasBit(w, c.pending, p) {
		setBit(w, c.pending, p)
		w.Set(c.overlap.Of(p), c.recent(w))
	}
}

func (c *watch) end(w *sim.World, p mem.ID) {
	if w.Get(c.since.Of(p)) != 0 {
		w.EnterKernel(p) // a failure's consequences last until others can see this Exit
	}
	clearBit(w, c.pending, p)
	w.Set(c.since.Of(p), 0)
	w.Set(c.overlap.Of(p), 0)
}

// served checks first come, first served.
func (c *watch) served(w *sim.World, p mem.ID) {
	if ahead := w.Get(c.ahead.Of(p)); ahead != 0 {
		w.Failf("order of service: p%d overtook %b with no failure to excuse it", p, ahead)
	}
	clearBit(w, c.queued, p)
	for q := mem.ID(1); q <= c.procs; q++ {
		clearBit(w, c.ahead.Of(q), p)
	}
}

// leavesQueue reports whether op starts an Exit from the first filter. A request
// that is drained enters no critical section, so this is where it has its turn.
func (c *watch) leavesQueue(op mem.Op) bool {
	slot := c.atlas.words[op.Addr].private
	return slot != 0 && len(c.atlas.filters) != 0 &&
		op.Addr == c.atlas.filters[0].Lines.At(slot) && op.New == uint64(filter.Leaving)
}

func (c *watch) disturb(w *sim.World, unsafeFailures uint64) {
	if len(c.atlas.filters) == 0 {
		return
	}
	w.Set(c.disturbed, 1)
	w.Set(c.queued, 0)
	for p := mem.ID(1); p <= c.procs; p++ {
		w.Set(c.ahead.Of(p), 0)
		if hasBit(w, c.pending, p) {
			w.Set(c.since.Of(p), min(w.Get(c.since.Of(p))+unsafeFailures, many))
			w.Set(c.overlap.Of(p), min(w.Get(c.overlap.Of(p))+unsafeFailures, many))
		}
	}
}

// crashed notes the crash of slot i's driver. It is unsafe at a filter's swap.
func (c *watch) crashed(w *sim.World, i mem.ID) {
	unsafeFailures := uint64(0)
	for _, f := range c.atlas.filters {
		if f.State(w.View(), i) == filter.Trying && w.Word(f.Pred(i)) == w.Word(f.Pred(i)-1) {
			unsafeFailures = 1
		}
	}
	c.disturb(w, unsafeFailures)
}

// powerLost holds EveryStep to its promise: if everyone is idle, waiting or in the
// critical section, all their state is durable, and power loss is no failure at all.
func (c *watch) powerLost(w *sim.World, everyStep bool) {
	quiet := everyStep && w.Get(c.disturbed) == 0
	for p := mem.ID(1); p <= c.procs; p++ {
		if _, label := w.Next(p); label == "" && w.Enabled(p) {
			quiet = false
		}
	}
	if !quiet {
		c.disturb(w, many)
	}
	// A core node whose publication was lost may rightly come again.
	c.forgetNodes(w, len(c.atlas.filters))
}

func (c *watch) forgetNodes(w *sim.World, firstQueue int) {
	for n := firstQueue * cells; n < len(c.atlas.queues)*cells; n++ {
		w.Set(c.generations+sim.Ghost(n), 0)
	}
}

// onOp is for process p. counted says that p is driving a request of its own.
func (c *watch) onOp(w *sim.World, p mem.ID, counted bool, op mem.Op, result uint64) {
	word := &c.atlas.words[op.Addr]
	const inUse = 1 << 63
	switch {
	case c.leavesQueue(op):
		c.served(w, word.private)
	case word.queue == nil:
	case op.Kind == mem.OpStore && op.New&inUse != 0:
		c.published(w, word.queue, op.New&^inUse, w.Word(word.queue.tail))
	case op.Kind == mem.OpSwap:
		c.published(w, word.queue, op.New, result)
		if x := uint64(word.level); counted && w.Get(c.overlap.Of(p)) < min(x*(x-1)/2, many) {
			w.Failf("adaptivity: p%d reached level %d after only %d unsafe failures", p, x, w.Get(c.overlap.Of(p)))
		}
		if counted && word.level == 1 && w.Get(c.disturbed) == 0 {
			w.Set(c.ahead.Of(p), w.Get(c.queued)&^bit(p))
			setBit(w, c.queued, p)
		}
	}
}

// published checks that nobody can still reach a node that is handed out: not
// through memory, and, as it has never been out before, not through a register.
func (c *watch) published(w *sim.World, q *queue, node, tail uint64) {
	cell, generation := mem.ID(node&mem.IDMask), node>>(mem.IDBits+1)
	reachable := tail == node
	for i := mem.ID(1); i <= q.preds.Len; i++ {
		reachable = reachable || i != cell && w.Word(q.preds.At(i)) == node
	}
	last := (c.generations + sim.Ghost(q.number*cells)).Of(cell)
	if reachable || generation < w.Get(last) {
		w.Failf("reclamation: node %#x is handed out while others can still reach it", node)
	}
	w.Set(last, generation+1)
}
