//go:build sim

package sim

// stateSet is an open-addressed set of state hashes, at a third of a map's memory.
// An entry's low byte is one more than the most preemptions left on any visit.
type stateSet struct {
	entries []uint64
	count   int
}

const leftMask = 0xff

// add notes a visit, and reports whether it can lead anywhere new.
func (s *stateSet) add(w *World) bool {
	key, left := w.key(), uint64(leftMask)
	if w.budget.Preemptions != Unbounded {
		key, left = mix(key, uint64(w.last)), uint64(w.budget.Preemptions)+1
	}
	if 3*s.count >= 2*len(s.entries) {
		s.grow()
	}
	entry := s.find(key)
	if *entry&leftMask >= left {
		return false
	}
	if *entry == 0 {
		s.count++
	}
	*entry = key&^leftMask | left
	return true
}

// find returns key's entry, or the empty one where it belongs.
func (s *stateSet) find(key uint64) *uint64 {
	for n := key >> 8; ; n++ {
		if entry := &s.entries[n&uint64(len(s.entries)-1)]; *entry == 0 || (*entry^key)&^leftMask == 0 {
			return entry
		}
	}
}

func (s *stateSet) grow() {
	old := s.entries
	s.entries = make([]uint64, max(2*len(old), 1024))
	for _, entry := range old {
		if entry != 0 {
			*s.find(entry) = entry
		}
	}
}
