package core

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/reclaim"
)

// queue is the k-port lock. It costs O(1) remote references without a crash,
// and O(k) after one. A node's pred tells its story:
//
//	nil --swap tail--> a node --that node is released--> Held --Exit--> Gone
//	 '--crash--> Lost --repair--^
//
// A Lost node heads a fragment of the queue that hangs from nothing. Invariants:
// at most one fragment is anchored at a Held or Gone node and still has nodes to
// serve; a node has at most one successor; linked is set only once pred is not nil.
//
// Each port has one cell (package reclaim). tail and pred may name a node long
// after it was retired, and such a node reads as Gone with both signals set.
//
// Layout: a line for tail, a line for each port, then the repair lock.
type queue struct {
	tail   mem.Addr // durable
	ports  mem.Array
	repair Tournament
}

// The words of a port.
const (
	node     mem.Addr = iota // durable: the port's latest node, and inUse
	pred                     // durable: a Ref or a mark
	linked                   // durable signal: pred may be read
	released                 // durable signal: the successor may enter
)

// inUse is set in a port's node word from Enter to Exit.
const inUse = 1 << 63

// Marks in pred. None is a Ref, since a Ref's low bits are never all zero.
const (
	unset reclaim.Ref = iota << mem.IDBits
	lost
	held
	gone
	stub // a predecessor that was never a node: Gone, and released
)

func isNode(r reclaim.Ref) bool { return r > stub || r&mem.IDMask != 0 }

// enter acquires the lock for process i, which has the port to itself.
func (q *queue) enter(m *mem.Mem, port, i mem.ID) bool {
	d, me := durable{m}, q.ports.At(port)
	mine, resumed := q.current(d, port)
	if resumed {
		switch reclaim.Ref(d.Load(me + pred)) {
		case held:
			return true
		case gone:
			q.exit(m, port)
			resumed = false
		case unset:
			d.Store(me+pred, uint64(lost))
		default:
		}
	}
	if !resumed {
		mine = mine.Next()
		// The signals go first: predOf tells the generations apart by them.
		reclaim.Open(d, me+linked, mine)
		reclaim.Open(d, me+released, mine)
		d.Store(me+pred, uint64(unset))
		d.Store(me+node, uint64(mine)|inUse)
		d.Store(me+pred, uint64(q.swapTail(d, mine)))
	}
	q.signal(d, mine, linked)
	// Even with pred known we pass through the repair lock: we may hold part of it.
	if resumed && !q.passRepair(m, mine, port, i) {
		return false
	}
	if p := reclaim.Ref(d.Load(me + pred)); p != stub && !q.await(d, p, released, i) {
		return false
	}
	d.Store(me+pred, uint64(held))
	return true
}

// exit releases the lock. It does nothing if the port is idle.
func (q *queue) exit(m *mem.Mem, port mem.ID) {
	d, me := durable{m}, q.ports.At(port)
	if mine, busy := q.current(d, port); busy {
		d.Store(me+pred, uint64(gone))
		q.signal(d, mine, released)
		d.Store(me+node, uint64(mine))
	}
}

// current returns a port's latest node, and whether it is in use.
func (q *queue) current(d durable, port mem.ID) (reclaim.Ref, bool) {
	word := d.Load(q.ports.At(port) + node)
	if word == 0 {
		return reclaim.NewRef(port), false
	}
	r := reclaim.Ref(word &^ inUse)
	if r.Cell(q.ports) != q.ports.At(port) {
		fault.Damaged("a core port has another port's node", word)
	}
	return r, word&inUse != 0
}

func (q *queue) swapTail(d durable, youngest reclaim.Ref) reclaim.Ref {
	if old := d.Swap(q.tail, uint64(youngest)); old != 0 {
		return reclaim.Ref(old)
	}
	return stub
}

// signal sets one of r's signals and wakes its waiter.
func (q *queue) signal(d durable, r reclaim.Ref, which mem.Addr) {
	at, wake := r.Cell(q.ports)+which, q.repair.wake
	if waiter := reclaim.Set(d, at, r); waiter != 0 {
		d.m.Ring(wake.At(wake.Checked(uint64(waiter))), ticket(at))
	}
}

// await waits for one of r's signals. A ring is a hint only, so the signal is
// read again.
func (q *queue) await(d durable, r reclaim.Ref, which mem.Addr, i mem.ID) bool {
	at, bell := r.Cell(q.ports)+which, q.repair.wake.At(i)
	for {
		d.m.Arm(bell, ticket(at))
		switch waiter := reclaim.Subscribe(d, at, r, i); waiter {
		case 0:
			return true
		case i:
		default:
			fault.Damaged("a core node has two waiters", uint64(waiter))
		}
		if !d.m.Await(bell, ticket(at)) {
			return false
		}
	}
}

// ticket names one signal of one queue, so that a restart that sets an old signal
// again cannot wake a later wait. It is even, and an arbitrator's is odd.
func ticket(signal mem.Addr) uint64 { return uint64(signal) << 1 }

func (q *queue) check(m *mem.Mem) {
	if r := reclaim.Ref(m.Load(q.tail)); r != 0 {
		r.Cell(q.ports)
	}
	for port := mem.ID(1); port <= q.ports.Len; port++ {
		me := q.ports.At(port)
		if word := m.Load(me + node); word != 0 {
			reclaim.Ref(word &^ inUse).Cell(q.ports)
		}
		if r := reclaim.Ref(m.Load(me + pred)); isNode(r) {
			r.Cell(q.ports)
		}
		reclaim.Check(m, me+linked, q.repair.wake.Len)
		reclaim.Check(m, me+released, q.repair.wake.Len)
	}
	q.repair.Check(m)
}
