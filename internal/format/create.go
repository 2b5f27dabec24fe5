package format

import (
	"bytes"

	"github.com/pmlock/pmlock/internal/mem"
)

// All-zero memory is a valid state for everything but the header, so creating a
// pool on a blank medium writes only that. The first word tells how far it got:
//
//	zero --Mark--> creating --Publish--> magic
//
// Invariant: while the first word is zero so is every other; once it is the magic
// the header is whole. In between, the next creator may start again.

// CreationMark returns the first bytes of a pool whose creation has begun.
func CreationMark() []byte { return []byte(creating) }

// Unfinished reports whether raw is the start of such a pool.
func Unfinished(raw []byte) bool { return bytes.HasPrefix(raw, CreationMark()) }

// Mark claims a blank medium, or one that an earlier creator left unfinished.
func Mark(m *mem.Mem) {
	m.CAS(magicWord, 0, word(CreationMark(), 0))
	// Without these, power loss could keep a later word and lose the mark, and
	// the medium would look like somebody else's.
	m.Flush(mem.Header, magicWord)
	m.Fence(mem.Header)
}

// MarkFor is Mark for a creator that fills a device before it publishes. If it is killed,
// Marked tells the next one how many bytes are rubbish.
func MarkFor(m *mem.Mem, size int) {
	m.CAS(magicWord, 0, word(CreationMark(), 0))
	m.Store(sizeWord, uint64(size)) // in the mark's line, so Mark's barrier covers it
	Mark(m)
}

// Marked returns how much of an Unfinished medium its last creator had found blank.
func Marked(raw []byte) int { return int(min(word(raw, sizeWord), uint64(len(raw)))) }

// Begin comes between Mark and Publish, for a pool with nothing in it. Its first open then
// takes it neither for a copy, nor for one that has been through a reboot.
func Begin(m *mem.Mem, now Session) {
	m.Store(FileWord, now.Rebuilding())
	m.Store(BootWord, now.Boot)
}

// Publish writes the header over a Mark. Adopt must follow.
func Publish(m *mem.Mem, h Header) {
	raw := h.Encode()
	for a := magicWord + 1; a < headerWords; a++ {
		if v := word(raw, a); m.Load(a) != v {
			m.Store(a, v)
		}
	}
	// Without these, power loss could keep the magic and lose part of the header.
	// The magic's own line persists in order.
	m.FlushEach(mem.Header, mem.Line, mem.Line, int(End/mem.Line)-1)
	m.Fence(mem.Header)
	m.Store(magicWord, word(raw, magicWord))
}

// Adopt must come before anything else is stored in a pool that was just opened.
func Adopt(m *mem.Mem) {
	// A creator or an upgrade may have been killed before its barrier. Without these,
	// power loss could make a pool that is in use unfinished again, or give it its old header.
	m.FlushEach(mem.Header, magicWord, mem.Line, int(headerWords/mem.Line))
	m.Fence(mem.Header)
}
