package mem

import "github.com/pmlock/pmlock/internal/flush"

// WithFlusher returns a view of the same memory that flushes through f. All views
// of one mapping must share a Flusher, since it remembers failed writes.
func (m *Mem) WithFlusher(f flush.Flusher) *Mem {
	view := *m
	view.flusher = f
	return &view
}
