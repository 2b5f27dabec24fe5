package waitlist

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
)

// A waiter with a name stands in that name's line. Once it is first there and the
// name is free it stands in the line for any slot too, with the same ticket. It
// tries to attach when it is first in both, and there is a slot.
//
//   - Whoever closes, or leaves a line, wakes that line's first two.
//   - The first polls, because the dead wake nobody.
//   - The second watches the first, and the others ever more rarely. One that could
//     have attached at both ends of a grace period, with the same waiters in front,
//     calls the roll and tries. Those who answer keep their tickets, and so do the
//     paused, who come back when they resume.
//
// So a waiter is passed only by callers that will not wait, by a name that has a slot
// kept for it, while it is paused, and in the moment after a roll call.
const (
	poll          = 30 * time.Millisecond
	grace         = 200 * time.Millisecond
	sleepPerPlace = 300 * time.Millisecond
	farthestSleep = 4 * time.Second

	// A search for a free slot takes a call for each, and each call walks the kernel's
	// list of locks. Above this many slots its poll slows with the square.
	cheapSlots  = 128
	slowestPoll = time.Second
)

// Outlook is what a waiter would find if it tried now.
type Outlook interface {
	// Name says whether a participant has the waiter's name, and whether the
	// name has a slot that nobody else can take.
	Name() (inUse, slotKept bool)
	// Room says whether there is any point in trying for a slot.
	Room() bool
}

// Place is one waiter. It draws no ticket, and writes nothing, until it has to wait.
type Place struct {
	list     List
	fd       ofd.File
	name     line
	slotPoll time.Duration

	ticket  ticket
	bytes   [2]int64 // held in the name's line and in that for any slot, or 0
	refused bool

	// Since when we have seen these in front of us, and not taking their turn.
	idle      front
	idleSince time.Time
}

// front is who is first in a waiter's two lines, if not the waiter itself.
type front struct{ name, slot ticket }

// Sleep is the wait between two looks.
type Sleep struct {
	EventCount mem.EventCount
	For        time.Duration
}

// Join returns a place for a waiter whose bytes fd will hold, in a pool of so many slots.
func (l List) Join(fd ofd.File, name string, slots int) *Place {
	slower := time.Duration(max(1, slots*slots/(cheapSlots*cheapSlots)))
	return &Place{list: l, fd: fd, name: lineOf(name), slotPoll: min(slower*poll, slowestPoll), ticket: last}
}

// Pause returns a sleep that has nothing to do with the lines.
func (p *Place) Pause(d time.Duration) Sleep { return Sleep{p.list.event(p.ticket), d} }

// Refused says that a try failed, so that the next does not follow at once.
func (p *Place) Refused() { p.refused = true }

// Look says that it is the waiter's turn to try, or how to sleep before the next Look.
func (p *Place) Look(now time.Time, outlook Outlook) (sleep Sleep, turn bool) {
	for {
		if p.ticket != last && p.ticket > p.list.latest() {
			p.ticket = p.list.draw() // the counter has wrapped, and every newcomer would pass us
		}
		event, e := p.list.event(p.ticket), p.list.epoch()
		v := p.survey(e, outlook)
		first := v.front == front{nobody, nobody}
		if first && v.open && !p.refused {
			return Sleep{}, true
		}
		if p.standIn(e, v.forSlot) {
			continue // until now nobody would have woken us
		}
		p.refused = false
		switch {
		case first && v.forSlot:
			return Sleep{event, p.slotPoll}, false
		case first:
			return Sleep{event, poll}, false
		}
		if d := p.follow(now, e, v); d > 0 {
			return Sleep{event, d}, false
		}
		p.list.rollCall(e)
		p.standIn(p.list.epoch(), v.forSlot)
		return Sleep{}, true
	}
}

// view is what one look shows.
type view struct {
	front
	open    bool // a try would succeed
	forSlot bool // we belong in the line for any slot
}

func (p *Place) survey(e epoch, outlook Outlook) view {
	v := view{front: front{nobody, nobody}}
	if p.name != anySlot {
		v.name = p.list.first(p.name, e, nobody, p.ticket)
		if inUse, slotKept := outlook.Name(); inUse || slotKept {
			v.open = !inUse
			return v
		}
	}
	v.slot, v.open, v.forSlot = p.list.first(anySlot, e, nobody, p.ticket), outlook.Room(), v.name == nobody
	return v
}

// follow returns the sleep of a waiter that is not first, or 0 if it has been held up
// for a grace period.
func (p *Place) follow(now time.Time, e epoch, v view) time.Duration {
	suspected := !p.idleSince.IsZero()
	if v.open && suspected && v.front == p.idle {
		left := grace - now.Sub(p.idleSince)
		if left <= 0 {
			p.idleSince = time.Time{}
		}
		return left
	}
	n, head := p.name, v.name
	if head == nobody {
		n, head = anySlot, v.slot
	}
	_, others := p.list.find(n.byteOf(e, head+1), n.byteOf(e, p.ticket))
	p.idleSince = time.Time{}
	if v.open && (!others || !suspected) { // in a line that moves, the second is watch enough
		p.idle, p.idleSince = v.front, now
		return grace
	}
	if !others {
		return max(grace, p.watchCost(v))
	}
	return min(max(time.Duration(p.ticket-head)*sleepPerPlace, p.watchCost(v)), farthestSleep)
}

// watchCost is the least sleep that a look's cost allows.
func (p *Place) watchCost(v view) time.Duration {
	if v.slot == nobody {
		return poll
	}
	return p.slotPoll
}

// standIn holds the bytes that the waiter should, and reports whether that is a change.
func (p *Place) standIn(e epoch, forSlot bool) bool {
	if p.ticket == last {
		p.ticket = p.list.draw()
	}
	var want [2]int64
	if p.name != anySlot {
		want[0] = p.name.byteOf(e, p.ticket)
	}
	if forSlot {
		want[1] = anySlot.byteOf(e, p.ticket)
	}
	changed := want != p.bytes
	p.hold(want)
	return changed
}

func (p *Place) hold(want [2]int64) {
	for i, n := range []line{p.name, anySlot} {
		held := p.bytes[i]
		if held == want[i] {
			continue
		}
		if held != 0 {
			must(p.fd.Unlock(ofd.Range{Start: held, Len: 1}))
		}
		if p.bytes[i] = want[i]; want[i] != 0 {
			stand(p.fd, want[i])
		} else {
			p.list.ring(n)
		}
	}
}

// Leave gives up the place, whether or not the waiter has attached.
func (p *Place) Leave() { p.hold([2]int64{}) }
