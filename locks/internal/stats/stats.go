// Package stats is what a mutex tells those who watch it: four counters, and when its
// holder was first seen dead. Every word is a hint. None is flushed, and an uncontended
// passage touches none.
package stats

import (
	"time"

	"github.com/pmlock/pmlock/internal/mem"
)

// The words. Zero means that nothing is known.
const (
	interruptionsWord mem.Addr = iota
	takeoversWord
	waitsWord
	waitedWord // microseconds: in nanoseconds, 1,000 waiters would fill it in a year
	dateWord   // see death.go for these three
	uptimeWord
	sealWord

	// Words is how many there are.
	Words
)

// Stats is the position of one mutex's words.
type Stats struct{ At mem.Addr }

// Has reports whether a is one of them.
func (s Stats) Has(a mem.Addr) bool { return s.At <= a && a < s.At+Words }

// Interrupted counts a section that has ended unfinished: it was abandoned or taken
// over, or its holder has come back from a death. That death is over.
func (s Stats) Interrupted(m *mem.Mem) {
	m.Count(s.At+interruptionsWord, 1)
	m.Forget(s.At + sealWord)
	m.Forget(s.At + dateWord)
}

// TakenOver counts a takeover. Its section is counted by Interrupted.
func (s Stats) TakenOver(m *mem.Mem) { m.Count(s.At+takeoversWord, 1) }

// Waited counts a call that slept, once it has been granted or given up.
func (s Stats) Waited(m *mem.Mem, took time.Duration) {
	m.Count(s.At+waitsWord, 1)
	m.Count(s.At+waitedWord, uint64(took.Round(time.Microsecond).Microseconds()))
}

// Counts is the counters' values.
type Counts struct {
	Interruptions, Takeovers, Waits uint64
	WaitSeconds                     float64
}

// Counts reads the counters.
func (s Stats) Counts(m *mem.Mem) Counts {
	return Counts{
		Interruptions: m.Load(s.At + interruptionsWord),
		Takeovers:     m.Load(s.At + takeoversWord),
		Waits:         m.Load(s.At + waitsWord),
		WaitSeconds:   float64(m.Load(s.At+waitedWord)) / 1e6,
	}
}
