package journal

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/mem"
)

// few is how many parts a Section keeps without an index.
const few = 16

// Section is what a holder remembers of its own entries. It lives in the process,
// so that a section which protects nothing never looks at the journal. The zero
// Section has protected nothing.
type Section struct {
	length       mem.Addr // of the log
	sum          uint64
	failedWrites uint64 // the mapping's, when the first part was about to change
	count        int
	first        [few]Part
	// later has the sizes of the other parts, by offset. It is kept from one
	// section to the next, unless clearing it would cost more than filling it did.
	later     map[int]int
	laterPeak int
}

// Active reports whether the section has protected anything.
func (s *Section) Active() bool { return s.length != 0 }

// Reset starts a new section.
func (s *Section) Reset() {
	if n := len(s.later); n != 0 {
		clear(s.later)
		if s.laterPeak = max(s.laterPeak, n); s.laterPeak > max(64*n, 1024) {
			s.later, s.laterPeak = nil, 0
		}
	}
	s.length, s.count = 0, 0
}

// covers reports whether p needs no entry. It finds every part that is repeated.
func (s *Section) covers(p Part) bool {
	for _, q := range s.first[:min(s.count, few)] {
		if q.Offset <= p.Offset && p.Offset+p.Size <= q.Offset+q.Size {
			return true
		}
	}
	return p.Size == 0 || s.count > few && s.later[p.Offset] >= p.Size
}

func (s *Section) add(p Part) {
	if s.count < few {
		s.first[s.count] = p
	} else {
		if s.later == nil {
			s.later = map[int]int{}
		}
		s.later[p.Offset] = p.Size
	}
	s.count++
	s.length += p.cost()
}

// FullError says how many bytes of log a Protect needed, and how many were left.
type FullError struct{ Needed, Left int }

func (e FullError) Error() string {
	return fmt.Sprintf("the parts need %d bytes and %d are left", e.Needed, e.Left)
}

// Protect saves count parts, which must lie in the data, under one barrier. If
// they do not all fit it does nothing, and returns a FullError.
func (j *Journal) Protect(m *mem.Mem, s *Section, sequence uint64, count int, part func(int) Part) error {
	return j.ProtectWith(m, s, sequence, mem.Span{}, count, part)
}

// ProtectWith is Protect whose barrier, if it has one, also covers another span.
func (j *Journal) ProtectWith(m *mem.Mem, s *Section, sequence uint64, also mem.Span, count int, part func(int) Part) error {
	start, needed := s.length, mem.Addr(0)
	for n := range count {
		if p := part(n); !s.covers(p) {
			needed += p.cost()
		}
	}
	if needed == 0 {
		return nil
	}
	if needed > j.room-start {
		if needed = s.neededOnce(count, part); needed > j.room-start {
			return FullError{Needed: needed.Bytes(), Left: (j.room - start).Bytes()}
		}
	}
	if start == 0 {
		s.sum = seed(sequence, m.Load(j.at+epochWord))
	}
	for n := range count {
		if p := part(n); !s.covers(p) {
			s.sum = j.write(m, j.log+s.length, p, s.sum)
			s.add(p)
		}
	}
	// Without these, power loss could keep a change and lose its entry.
	m.FlushSpans(mem.Record, 2, func(n int) mem.Span { return [...]mem.Span{also, {First: j.log + start, End: j.log + s.length}}[n] })
	m.Fence(mem.Record)
	if start == 0 {
		s.failedWrites = m.FailedWrites()
	}
	m.StoreRelease(j.at+sealLengthWord, uint64(s.length))
	m.StoreRelease(j.at+sealSequenceWord, sequence)
	return nil
}

// neededOnce returns the room for parts that may cover each other.
func (s *Section) neededOnce(count int, part func(int) Part) mem.Addr {
	trial := Section{count: s.count, first: s.first}
	for n := range count {
		if p := part(n); !s.covers(p) && !trial.covers(p) {
			trial.add(p)
		}
	}
	return trial.length
}

// Resume makes s the Section whose entries other code in this process has written.
func (j *Journal) Resume(m *mem.Mem, s *Section, sequence uint64) {
	s.Reset()
	s.failedWrites = m.FailedWrites()
	for _, at := range j.Pending(m, sequence) {
		s.add(j.part(m, at))
		s.sum = m.Load(j.log + s.length - 1)
	}
}

// Commit makes the section's parts durable as they are now, and resets it.
func (j *Journal) Commit(m *mem.Mem, s *Section) {
	at := j.log
	// Without these, power loss could keep the clean record and lose a change.
	m.FlushSpans(mem.Record, s.count, func(n int) mem.Span {
		// The first few come from the process: a flush may have evicted their entries.
		p := s.first[n%few]
		if n >= few {
			p = j.part(m, at)
		}
		at += p.cost()
		return j.span(p)
	})
	m.Fence(mem.Record)
	m.NoWriteFailedSince(s.failedWrites)
	s.Reset()
}
