package mem

// Span is the words from First up to End.
type Span struct{ First, End Addr }

// Lines returns the first line that s touches, and how many it touches.
func (s Span) Lines() (first Addr, count int) {
	first = s.First / Line * Line
	return first, int((s.End.RoundUp(Line) - first) / Line)
}

// Hull returns the least Span that holds s and t.
func (s Span) Hull(t Span) Span { return Span{min(s.First, t.First), max(s.End, t.End)} }

// Flushes reports whether m carries out flushes of class c.
func (m *Mem) Flushes(c Class) bool { return c <= m.class }

// FlushesBySystemCall reports whether a barrier should flush the Hull of its
// spans, and not each of them.
func (m *Mem) FlushesBySystemCall() bool { return m.flusher.BySystemCall() }
