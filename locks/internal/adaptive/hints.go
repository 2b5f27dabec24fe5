package adaptive

import "github.com/pmlock/pmlock/internal/mem"

// These tell a caller whether to ask now or later. The algorithm depends on none.

// Contended reports whether a new request would probably have to queue.
func (l *Lock) Contended(m *mem.Mem) bool { return m.Load(l.Levels[0].Filter.Tail) != 0 }

// Length estimates how many requests there are, up to limit.
func (l *Lock) Length(m *mem.Mem, limit int) int { return l.Levels[0].Filter.Length(m, limit) }

// SetEager says whether i asks again as soon as it has released the lock.
func (l *Lock) SetEager(m *mem.Mem, i mem.ID, eager bool) {
	word := uint64(0)
	if eager {
		word = 1
	}
	if m.Load(l.eager.At(i)) != word {
		m.StoreRelease(l.eager.At(i), word)
	}
}

// Follower is what is known of the processes queued behind a holder.
type Follower uint8

// The followers.
const (
	Nobody Follower = iota
	Somebody
	Eager // the last of them has called SetEager
)

// Successor says who follows i.
func (l *Lock) Successor(m *mem.Mem, i mem.ID) Follower {
	tail := m.Load(l.Levels[0].Filter.Tail)
	switch {
	case tail == 0 || mem.ID(tail&mem.IDMask) == i:
		return Nobody
	case m.Load(l.eager.At(l.eager.Checked(tail))) != 0:
		return Eager
	}
	return Somebody
}
