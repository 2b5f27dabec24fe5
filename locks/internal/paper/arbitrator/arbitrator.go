// Package arbitrator is a recoverable lock with two sides, which any two of n
// processes may use, one to a side. It has the properties that the paper needs
// of Golab and Ramaraju's lock: Peterson's algorithm, with local spinning.
//
//	want[s]: 0 --> Claimed --turn = s--> Waiting --rival absent, or has--> Held
//	         ^                                     yielded the turn         |
//	         '---------------------- Exit, wake the rival ------------------'
//
// Invariants: at most one side is Held; a side yields the turn once per request
// however often a wait is resumed, so its rival overtakes it at most once.
//
// The phase lives in want[s], beside the process, and not in a word of that
// process. So the whole durable state is in one line, every prefix of its stores
// is a state that a crash could have left, and nothing here needs a flush.
//
// There is no Recover. After a crash, call Enter or Exit again; either is right
// so long as the caller still has the side to itself.
package arbitrator

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// Side is one of the two ports.
type Side mem.Addr

// The sides. The fast path comes in on the left.
const (
	Left Side = iota
	Right
)

const (
	want mem.Addr = 0 // durable, one per side: phase | process, or 0
	turn mem.Addr = 2 // durable: the side that yielded last

	// Words is how many words of one line an arbitrator takes.
	Words mem.Addr = 3
)

// The phases.
const (
	claimed = (iota + 1) << mem.IDBits
	waiting
	held
)

// Lock is the position of one arbitrator in memory. It starts as zeros.
type Lock struct {
	At   mem.Addr
	Wake mem.Array // hint: each process's bell
}

// Enter acquires the lock for i on side s, or returns false if a wait was stopped.
func (l *Lock) Enter(m *mem.Mem, s Side, i mem.ID) bool {
	mine, me := l.want(s), uint64(i)
	switch word := m.Load(mine); word {
	case held | me:
		return true
	case 0, claimed | me:
		m.StoreRelease(mine, claimed|me)
		m.Store(l.At+turn, uint64(s)) // locked: the rival must see both before we look at it
	case waiting | me:
	default:
		fault.Damaged("an arbitrator's side is taken", word)
	}
	if m.Load(l.want(1-s)) != 0 && !l.contend(m, s, i) {
		return false
	}
	m.StoreRelease(mine, held|me)
	return true
}

func (l *Lock) contend(m *mem.Mem, s Side, i mem.ID) bool {
	m.StoreRelease(l.want(s), waiting|uint64(i))
	if m.Load(l.At+turn) == uint64(s) {
		l.wakeRival(m, s) // it may be waiting for the turn that we yielded
	}
	for {
		m.Arm(l.Wake.At(i), l.ticket())
		if m.Load(l.want(1-s)) == 0 || m.Load(l.At+turn) != uint64(s) {
			return true
		}
		if !m.Await(l.Wake.At(i), l.ticket()) {
			return false
		}
	}
}

// Exit releases side s.
func (l *Lock) Exit(m *mem.Mem, s Side) {
	m.Store(l.want(s), 0) // locked: pairs with the rival's Arm
	l.wakeRival(m, s)
}

// Wants returns the words whose low bits name each side's process. Both are 0 if
// there is none, and whoever comes next has a locked instruction to go before it holds.
func (l *Lock) Wants() (left, right mem.Addr) { return l.want(Left), l.want(Right) }

// User returns the process on side s, or 0.
func (l *Lock) User(m *mem.Mem, s Side) mem.ID { return mem.ID(m.Load(l.want(s)) & mem.IDMask) }

func (l *Lock) wakeRival(m *mem.Mem, s Side) {
	if rival := m.Load(l.want(1 - s)); rival != 0 {
		m.Ring(l.Wake.At(l.Wake.Checked(rival)), l.ticket())
	}
}

func (l *Lock) want(s Side) mem.Addr { return l.At + want + mem.Addr(s) }

func (l *Lock) ticket() uint64 { return uint64(l.At)<<1 | 1 }

// Check raises an error unless every word is well formed.
func (l *Lock) Check(m *mem.Mem) {
	for s := Left; s <= Right; s++ {
		if word := m.Load(l.want(s)); word != 0 {
			if l.Wake.Checked(word); word < claimed || word > held|mem.IDMask {
				fault.Damaged("an arbitrator's phase is unknown", word)
			}
		}
	}
	if t := m.Load(l.At + turn); t > uint64(Right) {
		fault.Damaged("an arbitrator's turn is neither side", t)
	}
}
