package mem

import (
	"unsafe"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
)

// Addr is the index of a 64-bit word in the pool.
type Addr uint64

const (
	// WordSize is the size of a word in bytes.
	WordSize = 8
	// Line is the number of words in a cache line. Stores to one line become
	// durable in order; stores to different lines have no order.
	Line Addr = flush.LineSize / WordSize
)

// Bytes returns a's offset in bytes.
func (a Addr) Bytes() int { return int(a) * WordSize }

// RoundUp returns the first multiple of unit that is not below a.
func (a Addr) RoundUp(unit Addr) Addr { return (a + unit - 1) / unit * unit }

// ID numbers a process, or a port, from 1. Zero is nobody.
type ID uint64

const (
	// IDBits is the width of an ID that shares a word with other fields.
	IDBits = 11
	// IDMask selects an ID from the low bits of a word.
	IDMask = 1<<IDBits - 1
)

// Array is one word, or one run of words, for each of Len processes.
type Array struct {
	First, Stride Addr
	Len           ID
}

// At returns the address of process i's element.
func (a Array) At(i ID) Addr { return a.First + Addr(i-1)*a.Stride }

// Field returns the array of the words that lie offset into each element.
func (a Array) Field(offset Addr) Array {
	a.First += offset
	return a
}

// Checked returns the process that the low bits of a word from the pool name.
// Every address that depends on the pool's contents is derived through it.
func (a Array) Checked(word uint64) ID {
	i := ID(word & IDMask)
	if i-1 >= a.Len {
		fault.Damaged("a word names a slot or port that does not exist", word)
	}
	return i
}

// OffsetIn returns where part starts in whole, and false if it is not all inside.
func OffsetIn(whole, part []byte) (int, bool) {
	offset := uintptr(unsafe.Pointer(unsafe.SliceData(part))) - uintptr(unsafe.Pointer(unsafe.SliceData(whole)))
	return int(offset), len(part) <= len(whole) && offset <= uintptr(len(whole)-len(part))
}
