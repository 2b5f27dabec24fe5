package state

// NameBytes returns where the header and the names lie in the pool.
func (s *State) NameBytes() (offset, size int) { return 0, s.first.Bytes() }

// MutexBytes returns where mutex n lies in the pool.
func (s *State) MutexBytes(n int) (offset, size int) { return s.at(n).Bytes(), s.stride.Bytes() }
