// Package roster is the table of slot names.
//
// An entry is a stamp and the name's bytes, over several lines. The stamp has a
// checksum, so an entry that a crash tore reads as invalid and not as a third
// name, and a reader needs no lock. A slot is renamed only while no holder record
// names it, so a torn entry never matters.
package roster

import (
	"encoding/binary"
	"hash/crc32"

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

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func stamp(name []byte) uint64 {
	return uint64(crc32.Checksum(name, castagnoli))<<32 | uint64(len(name))
}

func wordsFor(length int) mem.Addr { return mem.Addr(length).RoundUp(mem.WordSize) / mem.WordSize }

// Name returns slot i's name, and false if the entry is torn or damaged.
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

// Write stores slot i's name. The caller makes it durable.
func (r Roster) Write(m *mem.Mem, i mem.ID, name string) {
	entry := r.Entries.At(i)
	padded := make([]byte, MaxName)
	copy(padded, name)
	for w := range wordsFor(len(name)) {
		m.Store(entry+1+w, binary.LittleEndian.Uint64(padded[w.Bytes():]))
	}
	m.Store(entry, stamp([]byte(name)))
}

// Lines returns the table as a run of lines.
func (r Roster) Lines() (first mem.Addr, count int) {
	return r.Entries.First, int(r.Entries.Len) * int(EntryWords/mem.Line)
}
