package mutex

import "github.com/pmlock/pmlock/internal/mem"

// Interrupt tells the next holder that what the mutex guards may be in any state: its
// grant will be interrupted, and not rolled back. Nobody else may be using the mutex.
// Mend must come first, or the entries of a section that has committed would be pending again.
func (x *Mutex) Interrupt(m *mem.Mem) {
	r := x.RollBack(m)
	if r == clean {
		r = abandoned
	}
	m.Store(x.at+holderWord, uint64(r|lost))
}
