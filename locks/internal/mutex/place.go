package mutex

import "github.com/pmlock/pmlock/internal/mem"

// JournalPlace is journal.Place.
func (x *Mutex) JournalPlace() (at, room mem.Addr) { return x.journal.Place() }
