package mutex

import "github.com/pmlock/pmlock/internal/mem"

// A section that is undone hands back the interruption that it inherited, with its
// name. So a holder's record remembers the one that it replaced. That alone must not
// keep the name's slot from a newcomer, or every section would. Whichever of Pin and
// Disinherit comes first decides. Disinherit is the only store to a record by anyone
// who does not hold the lock.

// inherit returns the bits by which a new holder's record remembers was, the
// interrupted section of the name previous.
func (x *Mutex) inherit(was Record, previous string) Record {
	mark := abandoned | was&rolledBack
	if previous != "" {
		mark |= Record(was.Slot())
	}
	return mark<<inheritedShift | was&(rolledBack|lost)
}

// Pin makes the name that holder i inherited last until its section ends.
func (x *Mutex) Pin(m *mem.Mem, i mem.ID) {
	for r := x.Record(m); r.Holder() == i && r.inheritedRecord().Slot() != 0 && r&pinned == 0; r = x.Record(m) {
		m.CAS(x.at+holderWord, uint64(r), uint64(r|pinned))
	}
}

// Disinherit reports whether slot i may be renamed as far as this mutex goes, and
// if so makes a holder forget that slot. r is a recent record.
func (x *Mutex) Disinherit(m *mem.Mem, r Record, i mem.ID) bool {
	for ; r.inheritedRecord().Slot() == i && r&pinned == 0 && r.Slot() != i; r = x.Record(m) {
		m.CAS(x.at+holderWord, uint64(r), uint64(r&^(mem.IDMask<<inheritedShift)))
	}
	return r.Slot() != i && r.inheritedRecord().Slot() != i
}
