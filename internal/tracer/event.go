package tracer

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/pmlock/pmlock/internal/mem"
)

// Kind is what an Event reports.
type Kind uint32

// The kinds. One that starts a hold is sent after the grant, and one that ends a hold
// before the release, so a program's own stores lie between the two.
const (
	Opened    Kind = iota // Sequence is the address of the mapping
	Closing               // the mapping is about to go
	Flushing              // the library is about to make Ranges durable
	Persist               // the program is
	Locked                // a section begins
	Protected             // Ranges are in its journal
	Leaving               // it is about to commit, or to roll back
	Abandoned             // it is about to be left interrupted
	Committed             // the Unlock of section Sequence is about to return
	RLocked
	RUnlocking
	Detaching // whatever Slot holds, it dies holding
)

// Event is one step of a process. The process stands still until it is answered.
type Event struct {
	Head
	Ranges []mem.Range // in the pool
	Site   Site
}

// Head is the part of an Event that has a fixed size.
type Head struct {
	Kind        Kind
	Slot, Mutex uint32
	Sequence    uint64
}

// Journals tells of the sections that were interrupted before the first event. The host.Pool
// of package locks implements it.
type Journals interface {
	// PendingParts returns, for each mutex, the ranges of the pool that a rollback would write.
	PendingParts() ([][]mem.Range, error)
}

// On the socket an event is its Head, its ranges, and the two texts of its Site. The
// answer is ranges: the pages that the process should unmap, so that its next use of them
// shows. Each list and text has its length first.

func (e Event) encode() []byte {
	b, _ := binary.Append(nil, binary.LittleEndian, e.Head) // it has a fixed size
	b = AppendRanges(b, e.Ranges)
	for _, text := range []string{e.Site.Call, e.Site.Callers} {
		b = append(binary.AppendUvarint(b, uint64(len(text))), text...)
	}
	return b
}

// Reader is what events and answers are read from.
type Reader interface {
	io.Reader
	io.ByteReader
}

// ReadEvent reads the next event.
func ReadEvent(r Reader) (e Event, err error) {
	if err = binary.Read(r, binary.LittleEndian, &e.Head); err == nil {
		e.Ranges, err = readRanges(r)
	}
	if err == nil {
		e.Site.Call, err = readText(r)
	}
	if err == nil {
		e.Site.Callers, err = readText(r)
	}
	return e, err
}

// AppendRanges encodes an answer.
func AppendRanges(b []byte, ranges []mem.Range) []byte {
	b = binary.AppendUvarint(b, uint64(len(ranges)))
	for _, r := range ranges {
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(r.Offset)), uint64(r.Size))
	}
	return b
}

func readRanges(r Reader) (ranges []mem.Range, err error) {
	count, err := binary.ReadUvarint(r)
	for ; err == nil && count > 0; count-- {
		offset, offsetErr := binary.ReadUvarint(r)
		size, sizeErr := binary.ReadUvarint(r)
		ranges, err = append(ranges, mem.Range{Offset: int(offset), Size: int(size)}), errors.Join(offsetErr, sizeErr)
	}
	return ranges, err
}

func readText(r Reader) (string, error) {
	const longest = 1 << 16
	size, err := binary.ReadUvarint(r)
	if err != nil {
		return "", err
	}
	text := make([]byte, min(size, longest))
	_, err = io.ReadFull(r, text)
	return string(text), err
}
