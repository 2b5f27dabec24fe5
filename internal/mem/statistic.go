package mem

import "sync/atomic"

// The simulator's build leaves these two out: no step that it runs reads their words,
// and states that differed in those alone would multiply each search.

// Count adds to a statistic.
func (m *Mem) Count(a Addr, n uint64) {
	if !simulated {
		atomic.AddUint64(&m.words[a], n)
	}
}

// Forget zeroes a statistic.
func (m *Mem) Forget(a Addr) {
	if !simulated {
		atomic.StoreUint64(&m.words[a], 0)
	}
}
