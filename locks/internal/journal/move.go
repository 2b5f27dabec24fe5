package journal

import "github.com/pmlock/pmlock/internal/mem"

// CopyFrom makes j, which is at least as large, a copy of another pool's journal: of its
// first line, and if entries is set, of its log. It reads the epoch first, so a Void at
// the same time looks as if it came before or after.
func (j *Journal) CopyFrom(m *mem.Mem, from *Journal, fromMem *mem.Mem, entries bool) {
	if from.room == 0 {
		return
	}
	words := mem.Line
	if entries {
		words += from.room
	}
	m.CopyFrom(j.at, fromMem, from.at, words)
}

// Open raises an epoch of 0, and returns its address for a barrier. Unlike Raise it is safe
// while another has begun a section. It returns false if the pool has no journals.
func (j *Journal) Open(m *mem.Mem) (epoch mem.Addr, ok bool) {
	if j.room == 0 {
		return 0, false
	}
	was := m.Load(j.at + epochWord)
	m.CAS(j.at+epochWord, was, max(was, 1))
	return j.at + epochWord, true
}
