package core

import (
	"slices"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/reclaim"
)

// passRepair takes the repair lock, finds a predecessor for mine if it is Lost,
// and releases the repair lock.
func (q *queue) passRepair(m *mem.Mem, mine reclaim.Ref, port, i mem.ID) bool {
	d, me := durable{m}, q.ports.At(port)
	if !q.repair.enter(m, port, i) {
		return false
	}
	if reclaim.Ref(d.Load(me+pred)) == lost {
		p, ok := q.findPred(d, mine, i)
		if !ok {
			return false
		}
		d.Store(me+pred, uint64(p))
	}
	q.repair.exit(m, port, i)
	return true
}

// findPred hangs mine's fragment on the queue. If the fragment that holds tail
// is in order, ours goes after it. If not, ours goes after the head fragment,
// and whoever broke tail's fragment will go after ours.
func (q *queue) findPred(d durable, mine reclaim.Ref, i mem.ID) (reclaim.Ref, bool) {
	tail := reclaim.Ref(d.Load(q.tail))
	chains, ok := q.scan(d, i)
	if !ok {
		return 0, false
	}
	own, head, tailBroken := mine, stub, false
	for _, chain := range chains {
		youngest, oldest := chain[0], chain[len(chain)-1]
		if oldest == mine {
			own = youngest
		}
		if p := q.predOf(d, oldest); p != held && p != gone {
			tailBroken = tailBroken || slices.Contains(chain, tail)
		} else if q.predOf(d, youngest) != gone {
			head = youngest
		}
	}
	if tailBroken {
		return head, true
	}
	return q.swapTail(d, own), true
}

// scan returns the queue's fragments, each from its youngest node to its oldest.
func (q *queue) scan(d durable, i mem.ID) ([][]reclaim.Ref, bool) {
	var nodes []reclaim.Ref
	older := map[reclaim.Ref]reclaim.Ref{}
	followed := map[reclaim.Ref]bool{}
	for port := mem.ID(1); port <= q.ports.Len; port++ {
		r, busy := q.current(d, port)
		if !busy {
			continue
		}
		if !q.await(d, r, linked, i) {
			return nil, false
		}
		nodes = append(nodes, r)
		if p := q.predOf(d, r); isNode(p) || p == stub {
			older[r], followed[p] = p, true
		}
	}
	var chains [][]reclaim.Ref
	for _, r := range nodes {
		if followed[r] {
			continue
		}
		var chain []reclaim.Ref
		for ; r != 0; r = older[r] {
			if chain = append(chain, r); len(chain) > len(nodes)+1 {
				fault.Damaged("a core queue has a cycle", uint64(r))
			}
		}
		chains = append(chains, chain)
	}
	return chains, true
}

// predOf reads r's pred. The word is r's only if r is still unretired afterwards.
func (q *queue) predOf(d durable, r reclaim.Ref) reclaim.Ref {
	if r == stub {
		return gone
	}
	cell := r.Cell(q.ports)
	p := reclaim.Ref(d.Load(cell + pred))
	if reclaim.Retired(d, cell+linked, r) {
		return gone
	}
	return p
}
