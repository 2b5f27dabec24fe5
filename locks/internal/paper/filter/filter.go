// Package filter is the paper's weakly recoverable MCS lock with wait-free exit.
//
//	Free --announce--> Trying --swap tail, wait for pred--> InCS
//	  ^                  | Recover: pred = mine                | Exit
//	  |                  v                                     |
//	  '--retire node-- Leaving <-------------------------------'
//
// A crash between the swap and the store of its result is the one unsafe
// failure. The process cannot find its predecessor, so it leaves, and the queue
// splits in two. Invariants:
//
//   - k+1 processes are in InCS together only after k unsafe failures.
//   - pred always names a node that was swapped in earlier, so waits form no cycle.
//
// Departures from the paper:
//
//   - A node is a generation of its owner's cell (package reclaim), and needs no
//     initialising. So there is no Initializing state, and Recover starts nothing.
//   - next keeps the successor and gains a "released" bit, which is the truth.
//     locked is only a bell, armed again after every crash and never flushed.
//
// Enter and Exit leave their last stores unflushed, so that the caller can cover
// them, and its own, with one barrier over Tail and Line.
package filter

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/reclaim"
)

// The words of process i. They share a line, so they persist in order.
const (
	state  mem.Addr = iota // durable
	mine                   // durable: the node of the current request
	pred                   // durable: mine until the swap's result is stored
	next                   // durable: the node's signal; its waiter is a hint
	locked                 // hint: the bell; its ticket is pred

	// Words is how many words of each process's line the filter takes.
	Words
)

// State is where a process stands in the filter.
type State uint64

// The states.
const (
	Free State = iota
	Trying
	InCS
	Leaving
)

// Lock is the position of one filter in memory. All-zero memory is a free lock.
type Lock struct {
	Tail  mem.Addr  // durable: the youngest node, or nil
	Lines mem.Array // each process's words
}

// Recover ends an attempt or an Exit that a crash cut short. A request that is
// properly queued, or holds the lock, stays as it is.
func (l *Lock) Recover(m *mem.Mem, i mem.ID) {
	me := l.Lines.At(i)
	switch l.State(m, i) {
	case Trying:
		if m.Load(me+pred) == m.Load(me+mine) {
			l.Exit(m, i) // the swap may have happened, and its result is lost
		}
	case Leaving:
		l.Exit(m, i)
	case Free:
		reclaim.Retire(m, me+next) // Exit may have stopped one step short
	case InCS:
	}
}

// Enter acquires the lock, or returns false if a wait was stopped. After a
// crash, Recover must come first.
func (l *Lock) Enter(m *mem.Mem, i mem.ID) bool {
	me := l.Lines.At(i)
	switch l.State(m, i) {
	case InCS:
		return true
	case Free:
		node := uint64(reclaim.New(m, me+next, i))
		m.StoreRelease(me+mine, node)
		m.StoreRelease(me+pred, node)
		m.StoreRelease(me+state, uint64(Trying))
		// Without these, power loss can keep the node in tail and lose the
		// request: nobody would release the node, and it would be handed out again.
		m.Flush(mem.Step, me)
		m.Fence(mem.Step)
		m.StoreRelease(me+pred, m.Swap(l.Tail, node))
	case Trying, Leaving:
	}
	if p := reclaim.Ref(m.Load(me + pred)); p != 0 && !l.waitFor(m, i, p) {
		return false
	}
	m.StoreRelease(me+state, uint64(InCS))
	return true
}

// waitFor links i behind p and waits until p is released.
func (l *Lock) waitFor(m *mem.Mem, i mem.ID, p reclaim.Ref) bool {
	me := l.Lines.At(i)
	m.Arm(me+locked, uint64(p))
	// Another process can be linked there only if power loss undid its swap.
	// That is one more split in the queue.
	if reclaim.Subscribe(m, p.Cell(l.Lines)+next, p, i) != i {
		return true
	}
	// Without these, power loss during the wait would be an unsafe failure: it
	// could take our node out of tail, or make us forget pred.
	m.Flush(mem.Step, l.Tail)
	m.Flush(mem.Step, me)
	m.Fence(mem.Step)
	return m.Await(me+locked, uint64(p))
}

// Exit releases the lock, or withdraws a request. It does nothing if there is
// none, and never waits.
func (l *Lock) Exit(m *mem.Mem, i mem.ID) {
	me := l.Lines.At(i)
	if l.State(m, i) == Free {
		return
	}
	m.StoreRelease(me+state, uint64(Leaving))
	node := m.Load(me + mine)
	m.CAS(l.Tail, node, 0)
	if !reclaim.SetUnawaited(m, me+next, reclaim.Ref(node)) {
		if successor := reclaim.SetAwaited(m, me+next, reclaim.Ref(node)); successor != 0 {
			m.Ring(l.Lines.At(l.Lines.Checked(uint64(successor)))+locked, node)
		}
	}
	// In this order: while the state is Leaving, a restart needs the node.
	m.StoreRelease(me+state, uint64(Free))
	reclaim.Retire(m, me+next)
}
