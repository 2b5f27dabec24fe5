package mem

// A bell is a word on which one process waits, local to it in the DSM model:
//
//	bits 63..1  ticket: what the process waits for; 0 once rung
//	bit  0      the process listens: it may be asleep in the kernel
//
// A bell is a hint and is never flushed. The waiter arms it, then reads the
// condition, then awaits; the other side makes the condition true with a locked
// instruction, then rings. A ring with another ticket does nothing, so a late or
// repeated ring cannot disturb a later wait. The low 31 bits of a ticket must not
// all be zero, because a futex compares only 32 bits.
//
// Listen and Wake pair in the same way, for conditions that have no ticket.
const listening = 1

// Bell is a wait that has begun.
type Bell struct {
	At     Addr
	Ticket uint64
}

// Waiter decides how, and for how long, a process waits.
type Waiter interface {
	// Wait returns true once b has rung, or false to stop the request there.
	Wait(m *Mem, b Bell) bool
}

// Arm prepares the bell at a for a wait. It is a locked instruction.
func (m *Mem) Arm(a Addr, ticket uint64) {
	if simulated && m.sim.idealBells() {
		m.sim.do(Op{Kind: OpArm, Addr: a, New: ticket})
		return
	}
	m.Store(a, ticket<<1)
}

// Ring ends the wait at a, if it is a wait for ticket. Otherwise it only reads:
// a CAS that fails would still take the line from a waiter that spins on it.
func (m *Mem) Ring(a Addr, ticket uint64) {
	if simulated && m.sim.idealBells() {
		m.sim.do(Op{Kind: OpRing, Addr: a, Old: ticket})
		return
	}
	for seen := m.Load(a); seen>>1 == ticket; seen = m.Load(a) {
		if m.CAS(a, seen, 0) {
			if seen&listening != 0 {
				m.wakeSleeper(a)
			}
			return
		}
	}
}

// Await waits for the bell at a to ring. If it returns false the caller must
// return at once and store nothing, which to the algorithm is a crash at a safe
// point. Whoever drives the request next resumes it.
func (m *Mem) Await(a Addr, ticket uint64) bool {
	if simulated && m.sim.idealBells() {
		return m.sim.do(Op{Kind: OpAwait, Addr: a, Old: ticket}) != 0
	}
	b := Bell{At: a, Ticket: ticket}
	return m.Rung(b) || m.waiter != nil && m.waiter.Wait(m, b)
}

// Rung reports whether a wait is over.
func (m *Mem) Rung(b Bell) bool { return m.Load(b.At)>>1 != b.Ticket }

// Listen makes a Ring or Wake of the bell at a end the Sleep that follows. It
// returns what that Sleep must expect.
func (m *Mem) Listen(a Addr) uint32 {
	for {
		if seen := m.Load(a); seen&listening != 0 || m.CAS(a, seen, seen|listening) {
			return uint32(seen | listening)
		}
	}
}

// Ignore is Listen for a Sleep that only its timeout should end.
func (m *Mem) Ignore(a Addr) uint32 {
	for {
		if seen := m.Load(a); seen&listening == 0 || m.CAS(a, seen, seen&^listening) {
			return uint32(seen &^ listening)
		}
	}
}

// Wake makes whoever listens to the bell at a look again, and leaves the ticket.
// Clearing the bit also fails a Sleep that is about to begin.
func (m *Mem) Wake(a Addr) {
	for seen := m.Load(a); seen&listening != 0; seen = m.Load(a) {
		if m.CAS(a, seen, seen&^listening) {
			m.wakeSleeper(a)
			return
		}
	}
}

// ForceWake is Wake for a bell whose bit may have been cleared with no wake-up: by a
// ringer that then died, or by a helper's Arm.
func (m *Mem) ForceWake(a Addr) {
	m.Ignore(a)
	m.wakeSleeper(a)
}

func (m *Mem) wakeSleeper(a Addr) {
	if simulated && m.sim.on() {
		m.sim.do(Op{Kind: OpWake, Addr: a})
		return
	}
	futexWake(&m.words[a])
}
