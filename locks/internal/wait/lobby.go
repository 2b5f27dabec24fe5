package wait

import "github.com/pmlock/pmlock/internal/mem"

// The door of a lobby:
//
//	bits 63..32  the next ticket
//	bit  13      the mutex's alone: the next writer must wake the condition's waiters
//	bit  12      some place may be deferred
//	bit  11      the head claims the next grant
//	bits 10..0   the head, or 0
const (
	claimed     = 1 << mem.IDBits
	deferring   = claimed << 1
	idleWaiters = deferring << 1
	oneTicket   = 1 << 32
)

// place is what a slot shows of its wait. It is 0 if there is none.
//
//	bits 63..32  its ticket: the order of arrival
//	bits 31..24  a count of its looks: the sign of life. Once called: for how many
//	             times patience callers who gave up have waited for its answer
//	bits 23..8   the low bits of the sequence at its last look
//	bit  5       signalled: a Signal chose it, and is not yet spent
//	bit  4       deferred: it is StrictFIFO, and cannot join the queue yet
//	bit  3       it would take over from a named holder
//	bits 2..0    its presence
type place uint64

const (
	presenceMask  place = 7
	takesOver     place = 1 << 3
	deferred      place = 1 << 4
	signalled     place = 1 << 5
	sequenceShift       = 8
	looksMask     place = 0xff << lookShift
	lookShift           = 24
)

// The presences. Others set the first two, and the sleeper one of the rest.
const (
	absent place = iota + 1 // it let a call go unanswered
	called                  // it must show that it is still there
	far                     // it may sleep for seconds
	near                    // it looks again so soon that it can be left to sleep
)

func (p place) presence() place           { return p & presenceMask }
func (p place) present() bool             { return p.presence() >= far }
func (p place) with(presence place) place { return p&^presenceMask | presence }
func (p place) ticket() uint32            { return uint32(p >> 32) }
func (p place) before(q place) bool       { return int32(p.ticket()-q.ticket()) < 0 }

// lobby is the position of a line of sleepers in memory. It starts as zeros.
type lobby struct {
	door   mem.Addr
	places mem.Array
	bells  mem.Array
}

func (l *lobby) place(m *mem.Mem, i mem.ID) place { return place(m.Load(l.places.At(i))) }

func (l *lobby) replace(m *mem.Mem, i mem.ID, old, p place) bool {
	return m.CAS(l.places.At(i), uint64(old), uint64(p))
}

// wake wakes slot i, unless that is 0.
func (l *lobby) wake(m *mem.Mem, i mem.ID) {
	if i != 0 {
		m.Wake(l.bells.At(i))
	}
}

func (l *lobby) claimed(m *mem.Mem) bool { return m.Load(l.door)&claimed != 0 }

// headOf returns the slot that a door names, or 0.
func (l *lobby) headOf(door uint64) mem.ID {
	if head := mem.ID(door & mem.IDMask); head <= l.places.Len {
		return head
	}
	return 0
}

func (l *lobby) head(m *mem.Mem) mem.ID { return l.headOf(m.Load(l.door)) }

func (l *lobby) takeTicket(m *mem.Mem) place {
	for {
		if door := m.Load(l.door); m.CAS(l.door, door, door+oneTicket) {
			return place(door &^ (oneTicket - 1))
		}
	}
}

// oldest returns the first two of those present that have all the bits of kind.
func (l *lobby) oldest(m *mem.Mem, kind place) (first, second mem.ID) {
	var earliest, next place
	for i := mem.ID(1); i <= l.places.Len; i++ {
		switch p := l.place(m, i); {
		case !p.present() || p&kind != kind:
		case first == 0 || p.before(earliest):
			first, earliest, second, next = i, p, first, earliest
		case second == 0 || p.before(next):
			second, next = i, p
		}
	}
	return first, second
}

// ahead counts those present with an earlier ticket than p's, up to limit.
func (l *lobby) ahead(m *mem.Mem, p place, limit int) (count int) {
	for i := mem.ID(1); i <= l.places.Len && count < limit; i++ {
		if q := l.place(m, i); q.present() && q.before(p) {
			count++
		}
	}
	return count
}

// appoint gives a lobby whose head has gone its oldest sleeper as the head, and
// returns the head. With quiet set the caller's own release will wake a new head,
// so one that is near is left to sleep until then.
func (l *lobby) appoint(m *mem.Mem, me mem.ID, quiet bool) mem.ID {
	for {
		door := m.Load(l.door)
		if head := l.headOf(door); head != 0 && l.place(m, head).present() {
			return head
		}
		head, deputy := l.oldest(m, 0)
		if !m.CAS(l.door, door, door&^(claimed|mem.IDMask)|uint64(head)) {
			continue
		}
		// The CAS pairs with a sleeper's store to its place, so go round once more: the
		// new head may have left, or the old one come back.
		if head == 0 {
			if door&mem.IDMask == 0 {
				return 0
			}
			continue
		}
		if head != me && (!quiet || l.place(m, head).presence() == far) {
			m.Wake(l.bells.At(head))
		}
		l.promote(m, deputy)
	}
}

// promote tells the sleeper that is next after the head, if any, to look more often.
func (l *lobby) promote(m *mem.Mem, deputy mem.ID) {
	if deputy != 0 && l.place(m, deputy).presence() == far {
		m.Wake(l.bells.At(deputy))
	}
}

// leave gives up i's place, and its role.
func (l *lobby) leave(m *mem.Mem, i mem.ID, quiet bool) {
	m.Store(l.places.At(i), 0)
	l.appoint(m, i, quiet)
}

// raise sets a flag of the door.
func (l *lobby) raise(m *mem.Mem, flag uint64) {
	for door := m.Load(l.door); door&flag == 0 && !m.CAS(l.door, door, door|flag); {
		door = m.Load(l.door)
	}
}

// lower clears a flag of the door.
func (l *lobby) lower(m *mem.Mem, flag uint64) {
	for door := m.Load(l.door); door&flag != 0 && !m.CAS(l.door, door, door&^flag); {
		door = m.Load(l.door)
	}
}

// claim raises the claim, if i is the head.
func (l *lobby) claim(m *mem.Mem, i mem.ID) {
	for door := m.Load(l.door); l.headOf(door) == i && door&claimed == 0 && !m.CAS(l.door, door, door|claimed); {
		door = m.Load(l.door)
	}
}

// call asks a sleeper to show that it is there. Until it does, it is not made the head.
func (l *lobby) call(m *mem.Mem, i mem.ID) {
	for p := l.place(m, i); p.present(); p = l.place(m, i) {
		if l.replace(m, i, p, p.with(called)&^looksMask) {
			m.ForceWake(l.bells.At(i))
			return
		}
	}
}

// callRoll calls everybody else. So however many have died or been paused together,
// they cost one delay.
func (l *lobby) callRoll(m *mem.Mem, me mem.ID) {
	for i := mem.ID(1); i <= l.places.Len; i++ {
		if i != me {
			l.call(m, i)
		}
	}
}

// markAbsent ends a roll call.
func (l *lobby) markAbsent(m *mem.Mem) {
	for i := mem.ID(1); i <= l.places.Len; i++ {
		if p := l.place(m, i); p.presence() == called {
			l.replace(m, i, p, p.with(absent))
		}
	}
}

// wakeAll wakes those present that have all the bits of kind.
func (l *lobby) wakeAll(m *mem.Mem, me mem.ID, kind place) {
	for i := mem.ID(1); i <= l.places.Len; i++ {
		if p := l.place(m, i); i != me && p.present() && p&kind == kind {
			m.Wake(l.bells.At(i))
		}
	}
}
