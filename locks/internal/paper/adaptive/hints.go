package adaptive

import "github.com/pmlock/pmlock/internal/mem"

// These tell a caller whether to ask now or later. The algorithm depends on none.

// Contended reports whether a new request would probably have to queue.
func (l *Lock) Contended(m *mem.Mem) bool { return m.Load(l.Levels[0].Filter.Tail) != 0 }

// Empty is the opposite of Contended, and takes longer. It also sees through a
// tail that power loss left on a node that has been released.
func (l *Lock) Empty(m *mem.Mem) bool { return l.Levels[0].Filter.Empty(m) }
