package mutex

import "github.com/pmlock/pmlock/internal/mem"

// JournalPlace is journal.Place. Both are 0 if there is no journal.
func (x *Mutex) JournalPlace() (at, room mem.Addr) {
	if x.journal == nil {
		return 0, 0
	}
	return x.journal.Place()
}
