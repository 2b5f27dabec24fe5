// Package roster is the table of slot names.
//
// An entry is a stamp and the name's bytes, over several lines.
//
//	old name --clear the stamp--> unnamed --bytes, then the stamp--> new name
//
// Invariants: a crash or power loss leaves one of those three, never a mixture;
// a slot is renamed only while no holder record names it. The stamp has a checksum,
// so a reader needs no lock: it can tell damage, or a rename that it overlapped.
package roster

import (
	"encoding/binary"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// EntryWords is the size of an entry. All its words are durable.
//
//	word 0, bits 63..32  CRC-32C of the name
//	word 0, bits 31..0   its length in bytes; 0 for an anonymous or unused slot
//	words 1..31          its bytes
const EntryWords = 4 * mem.Line

// MaxName is the length in bytes of the longest name.
const MaxName = int(EntryWords-1) * mem.WordSize

// Roster is the position of the table in memory.
type Roster struct{ Entries mem.Array }

func stamp(name []byte) uint64 {
	return uint64(format.Checksum(name))<<32 | uint64(len(name))
}

func wordsFor(length int) mem.Addr { return mem.Addr(length).RoundUp(mem.WordSize) / mem.WordSize }

// Name returns slot i's name, and false if the entry is damaged or changed meanwhile.
func (r Roster) Name(m *mem.Mem, i mem.ID) (string, bool) {
	entry := r.Entries.At(i)
	stored := m.Load(entry)
	length := int(uint32(stored))
	if length > MaxName {
		return "", false
	}
	var name []byte
	for w := range wordsFor(length) {
		name = binary.LittleEndian.AppendUint64(name, m.Load(entry+1+w))
	}
	if stamp(name[:length]) != stored {
		return "", false
	}
	return string(name[:length]), true
}

// Write stores slot i's name. The caller flushes the entry's first line.
func (r Roster) Write(m *mem.Mem, i mem.ID, name string) {
	entry, words := r.Entries.At(i), wordsFor(len(name))
	more := int(words / mem.Line) // lines besides the stamp's, with which they have no order
	padded := make([]byte, MaxName)
	copy(padded, name)
	m.Store(entry, 0)
	if more > 0 {
		// Without these, power loss could keep the old stamp over new bytes, and a later
		// rename make the old name whole again.
		m.Flush(mem.Record, entry)
		m.Fence(mem.Record)
	}
	for w := range words {
		m.Store(entry+1+w, binary.LittleEndian.Uint64(padded[w.Bytes():]))
	}
	if more > 0 {
		// Without these, it could keep the new stamp over old bytes.
		m.FlushEach(mem.Record, entry+mem.Line, mem.Line, more)
		m.Fence(mem.Record)
	}
	m.Store(entry, stamp([]byte(name)))
}
