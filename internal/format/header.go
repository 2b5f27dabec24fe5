// Package format reads and writes the first page of a pool: the header, which
// only an upgrade changes, and the session line. docs/format.md describes every field.
package format

import (
	"bytes"
	"encoding/binary"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// The limits of a pool.
const (
	MaxSlots       = 1024
	MaxMutexes     = 4096
	MaxDataSize    = 1 << 40
	MaxJournalSize = 1 << 30

	maxSize = 2*MaxDataSize + MaxMutexes*MaxJournalSize
)

// HeaderSize is the size of the header in bytes. It, the magic, the version and
// the checksum stay where they are in every version, so that old code can tell a
// new pool from a damaged one.
const HeaderSize = 256

// The first word of a pool, and of one whose creation has not finished.
const (
	magic    = "pmlock\r\n"
	creating = "PMLOCK.."
)

// The words of the header. Those not named are reserved, and written as zero.
const (
	magicWord mem.Addr = iota
	versionWord
	requiredWord // features that a reader must know; none yet
	optionalWord // features that a reader may ignore; none yet
	sizeWord
	slotsWord
	mutexesWord
	dataSizeWord
	persistenceWord
	emulatedWord
	journalSizeWord

	headerWords  mem.Addr = HeaderSize / mem.WordSize
	checksumWord          = headerWords - 1
)

// Persistence is the stored setting.
type Persistence uint64

// The settings. Zero is not stored.
const (
	EveryStep Persistence = iota + 1
	HolderOnly
	None
)

// Class returns the flushes that the setting calls for.
func (p Persistence) Class() mem.Class {
	switch p {
	case EveryStep:
		return mem.Step
	case HolderOnly:
		return mem.Record
	default:
		return mem.Header
	}
}

// Header is what is fixed when a pool is created.
type Header struct {
	Version     int
	Size        int // of the whole pool, in bytes
	Slots       int
	Mutexes     int
	DataSize    int
	JournalSize int // of each mutex
	Persistence Persistence
	Emulated    bool
}

func word(raw []byte, a mem.Addr) uint64 { return binary.LittleEndian.Uint64(raw[a.Bytes():]) }

func checksum(raw []byte) uint64 { return uint64(Checksum(raw[:checksumWord.Bytes()])) }

func sound(raw []byte) bool { return word(raw, checksumWord) == checksum(raw) }

// Encode returns the header as it is stored.
func (h Header) Encode() []byte {
	raw := make([]byte, HeaderSize)
	put := func(a mem.Addr, v uint64) { binary.LittleEndian.PutUint64(raw[a.Bytes():], v) }
	copy(raw, magic)
	put(versionWord, uint64(h.Version))
	put(sizeWord, uint64(h.Size))
	put(slotsWord, uint64(h.Slots))
	put(mutexesWord, uint64(h.Mutexes))
	put(dataSizeWord, uint64(h.DataSize))
	put(journalSizeWord, uint64(h.JournalSize))
	put(persistenceWord, uint64(h.Persistence))
	if h.Emulated {
		put(emulatedWord, 1)
	}
	put(checksumWord, checksum(raw))
	return raw
}

// Decode parses the start of a file, which may be shorter than a header.
func Decode(raw []byte) (Header, error) {
	if n := min(len(raw), len(magic)); n == 0 || !bytes.Equal(raw[:n], []byte(magic[:n])) {
		return Header{}, fmt.Errorf("%w: it holds something else and was left alone; choose another path", fault.ErrNotPool)
	}
	if len(raw) < HeaderSize {
		return Header{}, fmt.Errorf("%w: only %d bytes are left of its header; restore it from a backup", fault.ErrTruncated, len(raw))
	}
	if Torn(raw) {
		raw = raw[newCopy.Bytes():]
	}
	if !sound(raw) {
		return Header{}, DamagedHeader("its checksum is wrong")
	}
	if v := word(raw, versionWord); v > Version {
		return Header{}, fmt.Errorf("%w: it is version %d and this pmlock reads up to %d; upgrade pmlock", fault.ErrNewerFormat, v, Version)
	}
	if features := word(raw, requiredWord); features != 0 {
		return Header{}, fmt.Errorf("%w: it needs features %#x; upgrade pmlock", fault.ErrNewerFormat, features)
	}
	within := func(a mem.Addr, low, high uint64) bool { return word(raw, a) >= low && word(raw, a) <= high }
	journaled := storesJournalSize(word(raw, versionWord))
	if journaled && !within(journalSizeWord, 0, MaxJournalSize) ||
		!within(versionWord, 1, Version) || !within(sizeWord, HeaderSize, maxSize) ||
		!within(slotsWord, 1, MaxSlots) || !within(mutexesWord, 1, MaxMutexes) || !within(dataSizeWord, 0, MaxDataSize) ||
		!within(persistenceWord, uint64(EveryStep), uint64(None)) || !within(emulatedWord, 0, 1) {
		return Header{}, DamagedHeader("a field is out of range")
	}
	h := Header{
		Version:     int(word(raw, versionWord)),
		Size:        int(word(raw, sizeWord)),
		Slots:       int(word(raw, slotsWord)),
		Mutexes:     int(word(raw, mutexesWord)),
		DataSize:    int(word(raw, dataSizeWord)),
		Persistence: Persistence(word(raw, persistenceWord)),
		Emulated:    word(raw, emulatedWord) == 1,
	}
	if journaled {
		h.JournalSize = int(word(raw, journalSizeWord))
	}
	return h, nil
}

// DamagedHeader returns ErrDamagedHeader with its cause.
func DamagedHeader(why string) error {
	return fmt.Errorf("%w: %s; restore the pool from a backup", fault.ErrDamagedHeader, why)
}
