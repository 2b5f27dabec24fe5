package format

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
)

// This file alone knows of older formats. Each of them is the newest one with less in
// it, so all other code reads any pool in one way. The first open for writing migrates
// the header, which keeps older releases out from then on.

// Version is the format of every pool that is open for writing.
const Version = 3

// migrations has, for each older version, what changes on the way to the next.
var migrations = [Version]func(h *Header, journalSize int){
	// Format 2 has a journal for each mutex, after the data.
	1: func(h *Header, journalSize int) { h.JournalSize = journalSize },
	// Format 3 has the same layout. It lets one journal cover several mutexes, which a
	// process of release 0.2.0 would take over one by one.
	2: func(*Header, int) {},
}

// Migrated returns h in the newest format, but for its Size. journalSize is for a pool
// that has had no journals.
func (h Header) Migrated(journalSize int) Header {
	for ; h.Version < Version; h.Version++ {
		migrations[h.Version](&h, journalSize)
	}
	return h
}

// storesJournalSize reports whether a version's header has that word.
func storesJournalSize(version uint64) bool { return version > 1 }

// CheckRequest refuses a program's choice of format, unless the newest can do all that
// it asks for. Zero is no choice.
func CheckRequest(version int) error {
	switch {
	case version == 1:
		return fmt.Errorf("%w: format 1, which is no longer written; leave the format out, and stop the pool's users "+
			"that run release 0.1.0", fault.ErrInvalid)
	case version < 0 || version > Version:
		return fmt.Errorf("%w: format %d; leave the format out, or ask for %d", fault.ErrInvalid, version, Version)
	}
	return nil
}
