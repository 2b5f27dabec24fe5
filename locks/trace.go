package locks

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/tracer"
)

// These tell a crash test where sections begin and end. Outside one the tracer is nil,
// and each is inlined to that comparison.

func (mu *Mutex) trace(kind tracer.Kind) {
	if mu.tracer != nil {
		mu.report(kind, nil)
	}
}

func (mu *Mutex) traceProtected(parts [][]byte) {
	if mu.tracer != nil {
		mu.report(tracer.Protected, parts)
	}
}

func (mu *Mutex) report(kind tracer.Kind, parts [][]byte) {
	p, head := mu.me.pool, tracer.Head{Kind: kind, Slot: uint32(mu.slot), Mutex: uint32(mu.index)}
	if kind == tracer.Committed { // which is sent under the holder's local lock
		head.Sequence = mu.request.Grant.Sequence
	}
	var ranges []mem.Range
	for _, part := range parts {
		if offset, ok := mem.OffsetIn(p.data, part); ok {
			ranges = append(ranges, mem.Range{Offset: p.state.DataOffset() + offset, Size: len(part)})
		}
	}
	mu.tracer.Report(head, ranges)
}

func (me *Participant) traceDetaching() {
	if t := me.pool.file.Tracer; t != nil {
		t.Report(tracer.Head{Kind: tracer.Detaching, Slot: uint32(me.slot)}, nil)
	}
}

func (h hostPool) DataOffset() int { return h.pool.state.DataOffset() }

var _ tracer.Journals = hostPool{}

func (h hostPool) PendingParts() ([][]mem.Range, error) {
	p := h.pool
	all := make([][]mem.Range, p.file.Header.Mutexes)
	return all, p.use(func() {
		for n := range all {
			for _, part := range p.state.Mutex(n).PendingParts(p.mem) {
				all[n] = append(all[n], mem.Range{Offset: p.state.DataOffset() + part.Offset, Size: part.Size})
			}
		}
	})
}
