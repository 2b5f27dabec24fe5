package format

import "github.com/pmlock/pmlock/internal/mem"

// An upgrade changes words in several lines of the header, and only one word is
// atomic. So it first leaves a note, with the header as it was and as it will be:
//
//	old --note, barrier--> old --Rewrite--> torn --> new
//
// Invariant: a header that an upgrade has torn has each word from one of the two
// copies, and counts as the new one. The note stays, since a reader who takes no
// lock may have seen the torn header and be about to read it. It is durable.
const (
	oldCopy mem.Addr = 512 / mem.WordSize
	newCopy          = oldCopy + headerWords

	// StartSize is how many bytes of a pool Decode needs, if the pool has as many.
	StartSize = int(newCopy+headerWords) * mem.WordSize
)

// Upgrade replaces the header of a pool that nobody else has open, after Adopt. The
// medium must have room for the new size already, durably, and zeros there.
func Upgrade(m *mem.Mem, to Header) {
	raw := to.Encode()
	for a := range headerWords {
		m.StoreRelease(oldCopy+a, m.Load(a))
		m.StoreRelease(newCopy+a, word(raw, a))
	}
	// Without these, power loss could tear the header and lose the note.
	m.FlushEach(mem.Header, oldCopy, mem.Line, int(2*headerWords/mem.Line))
	m.Fence(mem.Header)
	Rewrite(m)
}

// Rewrite finishes an upgrade. Whoever opens a pool that is Torn must run it.
func Rewrite(m *mem.Mem) {
	for a := range headerWords {
		m.StoreRelease(a, m.Load(newCopy+a))
	}
	// Without these, power loss could undo an upgrade that reported success.
	m.FlushEach(mem.Header, magicWord, mem.Line, int(headerWords/mem.Line))
	m.Fence(mem.Header)
}

// Torn reports whether raw starts a pool whose upgrade stopped inside the header.
func Torn(raw []byte) bool {
	if len(raw) < StartSize || sound(raw) || !sound(raw[newCopy.Bytes():]) {
		return false
	}
	for a := range headerWords {
		if v := word(raw, a); v != word(raw, oldCopy+a) && v != word(raw, newCopy+a) {
			return false
		}
	}
	return true
}
