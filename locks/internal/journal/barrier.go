package journal

import "github.com/pmlock/pmlock/internal/mem"

// barrier makes any number of spans durable with one fence, or one msync.
type barrier struct {
	m    *mem.Mem
	hull mem.Span // of the spans that wait for the msync
}

func (b *barrier) add(s mem.Span) {
	switch {
	case !b.m.FlushesBySystemCall():
		b.flush(s)
	case b.hull == mem.Span{}:
		b.hull = s
	default:
		b.hull = b.hull.Hull(s)
	}
}

func (b *barrier) complete() {
	if b.hull != (mem.Span{}) {
		b.flush(b.hull)
		b.m.Load(b.hull.End - 1) // msync reports success for pages that truncation has removed
	}
	b.m.Fence(mem.Record)
}

func (b *barrier) flush(s mem.Span) {
	first, count := s.Lines()
	b.m.FlushEach(mem.Record, first, mem.Line, count)
}
