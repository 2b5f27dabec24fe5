package mem

import "sync/atomic"

// A bell is a word on which one process waits, local to it in the DSM model:
//
//	bits 63..1  ticket: what the process waits for; 0 once rung
//	bit  0      the process may be asleep in the kernel
//
// A bell is a hint and is never flushed. The waiter arms it, then reads the
// condition, then awaits; the other side makes the condition true with a locked
// instruction, then rings. A ring with another ticket does nothing, so a late or
// repeated ring cannot disturb a later wait. The low 31 bits of a ticket must not
// all be zero, because a futex compares only 32 bits.
const asleep = 1

// Waiter decides how, and for how long, a process waits.
type Waiter interface {
	// Wait returns true once b has rung, or false to stop the request there.
	Wait(b Bell) bool
}

// Arm prepares the bell at a for a wait. It is a locked instruction.
func (m *Mem) Arm(a Addr, ticket uint64) {
	if simulated && m.sim.on() {
		m.sim.do(Op{Kind: OpArm, Addr: a, New: ticket})
		return
	}
	atomic.StoreUint64(&m.words[a], ticket<<1)
}

// Ring ends the wait at a, if it is a wait for ticket. Otherwise it only reads:
// a CAS that fails would still take the line from a waiter that spins on it.
func (m *Mem) Ring(a Addr, ticket uint64) {
	if simulated && m.sim.on() {
		m.sim.do(Op{Kind: OpRing, Addr: a, Old: ticket})
		return
	}
	word := &m.words[a]
	for seen := atomic.LoadUint64(word); seen>>1 == ticket; seen = atomic.LoadUint64(word) {
		if atomic.CompareAndSwapUint64(word, seen, 0) {
			if seen&asleep != 0 {
				futexWake(word)
			}
			return
		}
	}
}

// Await waits for the bell at a to ring. If it returns false the caller must
// return at once and store nothing, which to the algorithm is a crash at a safe
// point. Whoever drives the request next resumes it.
func (m *Mem) Await(a Addr, ticket uint64) bool {
	if simulated && m.sim.on() {
		return m.sim.do(Op{Kind: OpAwait, Addr: a, Old: ticket}) != 0
	}
	b := Bell{word: &m.words[a], armed: ticket << 1}
	return b.Rung() || m.waiter != nil && m.waiter.Wait(b)
}
