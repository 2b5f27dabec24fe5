package state

// MutexBytes returns where mutex n lies in the pool.
func (s *State) MutexBytes(n int) (offset, size int) { return s.at(n).Bytes(), s.stride.Bytes() }
