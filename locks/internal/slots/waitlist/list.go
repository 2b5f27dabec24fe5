// Package waitlist orders those who wait for a name or a slot. They have no slot to
// wait in, and there may be any number of them.
//
// Each name has a line, and so has "any slot". A waiter draws a ticket, and stands
// in a line by holding the lock byte for that line and ticket. So the kernel keeps
// the order, and drops the dead from it. place.go says who is woken, when and why.
//
// All of this is a hint. It decides who tries to attach next, never who succeeds.
package waitlist

import (
	"errors"
	"hash/crc32"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
)

// The words, in the pool's first page. All are hints.
const (
	ticketWord mem.Addr = 1024 / mem.WordSize // the latest ticket, in the low half
	epochWord           = ticketWord + 1      // the epoch, in the low byte
	firstEvent mem.Addr = 2048 / mem.WordSize // ticket t sleeps on event t mod events
	events              = 256
)

// A waiter's lock byte:
//
//	bit  62      set
//	bits 61..40  the line
//	bits 39..32  the epoch; a byte of another epoch holds up nobody
//	bits 31..0   the ticket
const (
	firstByte  = 1 << 62
	lineShift  = 40
	lines      = 1 << (62 - lineShift)
	epochShift = 32
)

type (
	line  uint32
	epoch uint8
	// ticket has 32 bits. The two values beyond are for comparisons.
	ticket int64
)

const (
	anySlot line = 0

	nobody ticket = -1
	last   ticket = 1 << epochShift // after everybody
)

// lineOf gives a few names the same line, which costs them a grace period.
func lineOf(name string) line {
	if name == "" {
		return anySlot
	}
	return 1 + line(crc32.ChecksumIEEE([]byte(name))%(lines-1))
}

func (n line) byteOf(e epoch, t ticket) int64 {
	return firstByte + int64(n)<<lineShift + int64(e)<<epochShift + int64(t)
}

// List is one pool's lines.
type List struct {
	Mem *mem.Mem
	FD  ofd.File // for looking; it stands in no line
}

func (l List) epoch() epoch { return epoch(l.Mem.Load(epochWord)) }

func (l List) latest() ticket { return ticket(l.Mem.Load(ticketWord) % uint64(last)) }

func (l List) draw() ticket {
	for {
		if t := l.Mem.Load(ticketWord); l.Mem.CAS(ticketWord, t, t+1) {
			return ticket((t + 1) % uint64(last))
		}
	}
}

func (l List) event(t ticket) mem.EventCount {
	return l.Mem.EventCount(firstEvent + mem.Addr(t%events))
}

// find returns a waiter's byte from low up to but not including high. Another
// program's lock on the whole file hides the waiters, and is not one.
func (l List) find(low, high int64) (int64, bool) {
	if low >= high {
		return 0, false
	}
	lock, found, err := l.FD.Find(ofd.Range{Start: low, Len: high - low})
	must(err)
	return lock.Start, found && lock.Len == 1
}

// first returns the lowest ticket in a line between two others. The kernel reports
// the oldest lock first, so this seldom takes more than two calls.
func (l List) first(n line, e epoch, after, before ticket) ticket {
	lowest, zero := nobody, n.byteOf(e, 0)
	for {
		b, found := l.find(n.byteOf(e, after+1), n.byteOf(e, before))
		if !found {
			return lowest
		}
		lowest = ticket(b - zero)
		before = lowest
	}
}

// ring wakes the first two of a line.
func (l List) ring(n line) {
	e, t := l.epoch(), nobody
	for range 2 {
		if t = l.first(n, e, t, last); t == nobody {
			return
		}
		l.event(t).Advance()
	}
}

// Freed says that a participant has given up its name and its slot.
func (l List) Freed(name string) {
	if name != "" {
		l.ring(lineOf(name))
	}
	l.ring(anySlot)
}

// rollCall empties every line, and wakes all so that those who can come back.
func (l List) rollCall(from epoch) {
	if word := l.Mem.Load(epochWord); epoch(word) != from || !l.Mem.CAS(epochWord, word, word+1) {
		return // somebody has just done it
	}
	for t := range ticket(events) {
		l.event(t).Advance()
	}
}

// Count returns how many wait for each of the names, paused or not. All others
// need a slot, and count under "". It only reads.
func (l List) Count(names []string) map[string]int {
	named := map[line]string{}
	for _, name := range names {
		named[lineOf(name)] = name
	}
	wants := map[ticket]string{} // a waiter may stand in two lines
	for spans := [][2]int64{{firstByte, line(lines-1).byteOf(255, last-1)}}; len(spans) > 0; spans = spans[1:] {
		low, high := spans[0][0], spans[0][1]
		if b, found := l.find(low, high); found {
			spans = append(spans, [2]int64{low, b}, [2]int64{b + 1, high})
			t := ticket(b) % last
			wants[t] = max(wants[t], named[line((b-firstByte)>>lineShift)])
		}
	}
	counts := map[string]int{}
	for _, name := range wants {
		counts[name]++
	}
	return counts
}

// stand takes a waiter's byte. Without it the waiter is only unseen, so another
// program's lock on the whole file is no error.
func stand(fd ofd.File, b int64) {
	if err := fd.Share(ofd.Range{Start: b, Len: 1}); !errors.Is(err, unix.EAGAIN) && !errors.Is(err, unix.EACCES) {
		must(err)
	}
}

func must(err error) {
	if err != nil {
		fault.Raise(err)
	}
}
