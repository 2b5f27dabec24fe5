// Package splitter is the paper's biased splitter, a recoverable try-lock. Of
// the processes that the filter lets through together, one takes the fast path.
//
//	type = Fast, owner ≠ i --CAS wins--> owner = i   --Exit--> owner = 0
//	                       --CAS loses-> type = Slow --Exit--> type = Fast
//
// Invariants: at most one process is on the fast path, and a process that has
// once been sent to the slow path stays there until its Exit, crash or no crash.
//
// It flushes nothing. owner shares a line with the arbitrator that it guards,
// and type a line with the filter's state, so each persists in order with those.
package splitter

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// Path is a value of the paper's type[i].
type Path uint64

// The paths.
const (
	Fast Path = iota
	Slow
)

// Splitter is the position of one splitter in memory. It starts as zeros.
type Splitter struct {
	Owner mem.Addr  // durable: the process on the fast path, or 0
	Type  mem.Array // durable: each process's Path
}

// Enter chooses i's path, or returns the one chosen before a crash.
func (s *Splitter) Enter(m *mem.Mem, i mem.ID) Path {
	if s.Path(m, i) == Slow {
		return Slow
	}
	if m.CAS(s.Owner, 0, uint64(i)) {
		return Fast
	}
	owner := m.Load(s.Owner)
	if owner == uint64(i) {
		return Fast
	}
	s.checkOwner(owner)
	m.StoreRelease(s.Type.At(i), uint64(Slow))
	return Slow
}

// Owns reports whether i is on the fast path.
func (s *Splitter) Owns(m *mem.Mem, i mem.ID) bool { return m.Load(s.Owner) == uint64(i) }

// Path returns type[i].
func (s *Splitter) Path(m *mem.Mem, i mem.ID) Path {
	p := m.Load(s.Type.At(i))
	if p > uint64(Slow) {
		fault.Damaged("a path type is unknown", p)
	}
	return Path(p)
}

// ExitFast frees the fast path. The caller must own it.
func (s *Splitter) ExitFast(m *mem.Mem) { m.StoreRelease(s.Owner, 0) }

// ExitSlow takes i off the slow path.
func (s *Splitter) ExitSlow(m *mem.Mem, i mem.ID) { m.StoreRelease(s.Type.At(i), uint64(Fast)) }

// Check raises an error unless every word is well formed.
func (s *Splitter) Check(m *mem.Mem) {
	s.checkOwner(m.Load(s.Owner))
	for i := mem.ID(1); i <= s.Type.Len; i++ {
		s.Path(m, i)
	}
}

func (s *Splitter) checkOwner(owner uint64) {
	if owner > uint64(s.Type.Len) {
		fault.Damaged("a splitter's owner does not exist", owner)
	}
}
