// Package readers is shared mode. A reader marks its own line and then looks for a
// writer; a writer takes the paper's lock and then waits for the marks to clear.
// A summary word spares writers that scan where nobody reads, as in Dice and Kogan's
// BRAVO (USENIX ATC 2019).
//
//	           a reader              a writer, before its scan
//	nobody ---------------> somebody -------------------------> draining
//	   ^                        ^----------- a reader -------------' |
//	   '---------------------- the scan found no mark ---------------'
//
// Invariant: a reader that is inside has a mark, and the summary is not nobody. It
// saw somebody after making its mark, so any scan that could end in nobody sees it.
//
// A reader changes nothing, so no word here is flushed: after power loss every mark
// is a dead participant's. But they decide who holds, so they are not hints.
package readers

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/journal"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// The summary.
const (
	nobody = iota
	somebody
	draining
)

// Set is the position of one mutex's readers in memory. It starts as zeros.
type Set struct {
	Mutex   *mutex.Mutex
	Summary mem.Addr
	// Unsettled is the sequence of a section whose commit may not be durable yet, or 0.
	Unsettled mem.Addr
	Marks     mem.Array // how many readers each slot has
}

// TryEnter adds a reader to slot i, unless there is a writer or work for Join.
func (s *Set) TryEnter(m *mem.Mem, i mem.ID) bool {
	m.Add(s.Marks.At(i), 1) // locked: pairs with a writer's arbitrator
	if m.Load(s.Summary) != somebody {
		m.Store(s.Summary, somebody)
	}
	if s.Open(m) {
		return true
	}
	s.Leave(m, i)
	return false
}

// Open reports whether TryEnter would succeed.
func (s *Set) Open(m *mem.Mem) bool {
	return s.Mutex.Queue.Vacant(m) && s.Mutex.Clean(m) && m.Load(s.Unsettled) == 0
}

// Join adds a reader to slot i, which holds the paper's lock and is not the recorded
// holder, and releases that lock.
func (s *Set) Join(m *mem.Mem, i mem.ID) mutex.Grant {
	x := s.Mutex
	x.RollBack(m)
	grant := x.Latest(m)
	if m.Load(s.Unsettled) != 0 {
		// Without these, power loss could roll back a commit that we have read.
		m.Flush(mem.Record, x.Door())
		m.Fence(mem.Record)
		m.Store(s.Unsettled, 0)
	}
	m.Add(s.Marks.At(i), 1)
	m.Store(s.Summary, somebody)
	x.Queue.Exit(m, i)
	x.WakeHead(m)
	return grant
}

// Leave takes a reader from slot i, which must have one.
func (s *Set) Leave(m *mem.Mem, i mem.ID) {
	if m.Add(s.Marks.At(i), -1) == 0 {
		s.wakeWriter(m)
	}
}

// Wipe clears the mark of a slot whose participant is gone. The caller has the right
// to drive it.
func (s *Set) Wipe(m *mem.Mem, i mem.ID) {
	if s.Reads(m, i) {
		m.Store(s.Marks.At(i), 0)
		s.wakeWriter(m)
	}
}

func (s *Set) wakeWriter(m *mem.Mem) {
	left, right := s.Mutex.Queue.Finalists(m)
	for _, i := range [...]mem.ID{left, right} {
		if i-1 < s.Marks.Len {
			m.Nudge(s.Mutex.Bells().At(i))
		}
	}
}

// Reads reports whether slot i has a mark.
func (s *Set) Reads(m *mem.Mem, i mem.ID) bool { return m.Load(s.Marks.At(i)) != 0 }

// Possible reports whether there may be a reader.
func (s *Set) Possible(m *mem.Mem) bool { return m.Load(s.Summary) != nobody }

// After returns the first slot after i that has a mark, or 0.
func (s *Set) After(m *mem.Mem, i mem.ID) mem.ID {
	for i++; i <= s.Marks.Len; i++ {
		if s.Reads(m, i) {
			return i
		}
	}
	return 0
}

// Drain is for the holder of the paper's lock. It reports whether all readers have
// left, for which it polls up to spins times.
func (s *Set) Drain(m *mem.Mem, spins int) bool {
	m.Store(s.Summary, draining)
	for i := s.After(m, 0); i != 0; i = s.After(m, i-1) {
		if spins--; spins < 0 {
			return false
		}
		mem.Pause()
	}
	m.CAS(s.Summary, draining, nobody) // if it fails, a reader is about to see us
	return true
}

// Commit ends i's section, which has protected something. Unlock hands over before its
// barrier, and a reader has none of its own, so until then readers are sent to Join.
func (s *Set) Commit(m *mem.Mem, i mem.ID, section *journal.Section) {
	sequence := s.Mutex.Sequence(m)
	m.StoreRelease(s.Unsettled, sequence)
	s.Mutex.Commit(m, section)
	s.Mutex.Unlock(m, i)
	m.CAS(s.Unsettled, sequence, 0)
}
