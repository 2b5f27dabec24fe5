package mem

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
)

// Span is the words from First up to End.
type Span struct{ First, End Addr }

// FlushSpans is Flush for count spans, with at most one system call. If it flushes
// at all it asks for each span once, in order.
func (m *Mem) FlushSpans(c Class, count int, span func(n int) Span) {
	if c <= m.class {
		m.flushSpans(count, span)
	}
}

func (m *Mem) flushSpans(count int, span func(n int) Span) {
	if simulated && m.sim.on() {
		for n := range count {
			s := span(n)
			for a := s.First / Line * Line; a < s.End; a += Line {
				m.sim.do(Op{Kind: OpFlush, Addr: a})
			}
		}
		return
	}
	err := m.flusher.FlushRanges(count, func(n int) (offset, size int) {
		s := span(n)
		return s.First.Bytes(), (s.End - s.First).Bytes()
	})
	if err != nil {
		fault.Raise(fmt.Errorf("cannot make the section durable: %w; check the disk, then attach again", err))
	}
}
