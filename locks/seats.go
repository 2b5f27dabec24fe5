package locks

import (
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// seats claims a slot for a participant that is attaching. It implements state.Seats.
type seats struct {
	me   *Participant
	name string

	returning    bool // the slot had the name already
	passedHelper bool // the last search passed a slot only because a helper is at work there

	// For one search.
	pinned    map[mem.ID]bool // even to try one would make a dead holder look alive
	taste     taste
	passedAny bool // for taste
}

// taste is how choosy a search is. Each takes what the one before it would, and more.
type taste int

const (
	// unoccupied believes the hints, which spares a call for each participant.
	unoccupied taste = iota
	// idle takes no slot in which another participant has left a request.
	idle
	anything
)

// try attaches, without waiting. It returns ErrNameInUse, ErrNoSlots or
// poolfile.ErrStuck if somebody is in the way, and raises other errors.
func (s *seats) try() error {
	me := s.me
	if s.passedHelper = false; me.slot == 0 {
		if !sure(me.fd.TryLock(poolfile.Gate)) {
			return poolfile.ErrStuck
		}
		err := s.search()
		must(me.fd.Unlock(poolfile.Gate))
		if err != nil {
			return err
		}
	}
	// A name has no other slot to go to. Its seat keeps this one while a helper finishes.
	if s.returning && !sure(me.fd.TryLock(poolfile.Whole(me.slot))) {
		return poolfile.ErrStuck
	}
	me.inherit(s.returning)
	return nil
}

// search runs inside the gate.
func (s *seats) search() error {
	p := s.me.pool
	p.checkNotOverwritten()
	s.pinned = p.pinned(s.name)
	for s.taste = unoccupied; ; s.taste++ {
		s.passedAny = false
		err := fault.Try(func() { s.me.slot, s.returning = p.state.Seat(p.mem, s.name, s) })
		switch {
		case errors.Is(err, ErrNameInUse):
			return fmt.Errorf("%w%s", err, p.describeName(s.name))
		case !errors.Is(err, ErrNoSlots):
			must(err)
			return nil
		case s.passedAny:
		case s.passedHelper:
			return poolfile.ErrStuck
		default:
			return err
		}
	}
}

func (s *seats) Take(i mem.ID) bool {
	p, fd := s.me.pool, s.me.fd
	stored, _ := p.state.Roster.Name(p.mem, i)
	own := s.name != "" && stored == s.name
	if s.pinned[i] {
		return false
	}
	if !own && !s.likes(i) {
		s.passedAny = true
		return false
	}
	if !sure(fd.TryLock(poolfile.Seat(i))) {
		return false
	}
	p.state.UseSlot(p.mem, i)
	p.occupant(i).Arrive(p.mem) // before Whole, which makes it valid
	if !own && !sure(fd.TryLock(poolfile.Whole(i))) {
		s.passedHelper = true
		s.Leave(i)
		return false
	}
	return true
}

func (s *seats) Leave(i mem.ID) {
	s.me.pool.occupant(i).Clear(s.me.pool.mem)
	must(s.me.fd.Unlock(poolfile.Slot(i)))
}

func (s *seats) likes(i mem.ID) bool {
	p := s.me.pool
	if s.taste == unoccupied && p.occupant(i).Present(p.mem) {
		return false
	}
	if s.taste == anything {
		return true
	}
	for index := range p.state.UsedMutexes(p.mem) {
		if p.state.Mutex(index).Queue.Pending(p.mem, i) {
			return false
		}
	}
	return true
}

// pinned returns the slots that holder records keep for names other than this one.
func (p *Pool) pinned(name string) map[mem.ID]bool {
	slots := map[mem.ID]bool{}
	for index := range p.state.UsedMutexes(p.mem) {
		if record, other := p.state.Mutex(index).Named(p.mem); other != "" && other != name {
			slots[record.Slot()] = true
		}
	}
	return slots
}

// slotOf returns the slot that has a name, or 0.
func (p *Pool) slotOf(name string) mem.ID {
	for i := mem.ID(1); i <= p.state.Slots(); i++ {
		if stored, _ := p.state.Roster.Name(p.mem, i); stored == name {
			return i
		}
	}
	return 0
}

// outlook implements waitlist.Outlook. It takes no lock and flushes nothing.
type outlook struct {
	*Pool
	name string
}

func (o outlook) Name() (inUse, slotKept bool) {
	i := o.slotOf(o.name)
	if i == 0 {
		return false, false
	}
	if sure(o.file.FD.Taken(poolfile.Seat(i))) {
		return true, false
	}
	return false, o.pinned("")[i]
}

func (o outlook) Room() bool {
	pinned := o.pinned(o.name)
	for _, present := range []bool{false, true} { // the likely ones first
		for i := mem.ID(1); i <= o.state.Slots(); i++ {
			if !pinned[i] && o.occupant(i).Present(o.mem) == present && !sure(o.file.FD.Taken(poolfile.Slot(i))) {
				return true
			}
		}
	}
	return o.hopeless() // the try will say so
}

// hopeless reports whether every slot is kept for a name that is not there.
func (o outlook) hopeless() bool {
	pinned := o.pinned(o.name)
	if len(pinned) < o.file.Header.Slots {
		return false
	}
	for i := range pinned {
		if sure(o.file.FD.Taken(poolfile.Seat(i))) {
			return false
		}
	}
	return true
}
