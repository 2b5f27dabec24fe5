// Package occupant is what a slot tells operators about its participant: which
// process it is, and since when. Every word is a hint that no lock depends on. It may
// be an earlier occupant's, unless the slot's poolfile.Hinting byte is held.
package occupant

import (
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// The words, from the start of a slot's lines in a mutex. Times are in nanoseconds
// since 1970, and 0 is unknown.
const (
	commandWord  = mem.Line - 1   // the PID of the command that a run has started
	attachedWord = 2*mem.Line - 2 // mutex 0 only
	heldWord     = 2*mem.Line - 1 // since when a run has held the mutex
	// The last word of the last line, in mutex 0 only, has the PID in its low half
	// and the inode number of that PID's namespace in its high half.
)

// Slot is the position of one slot's hints.
type Slot struct {
	State *state.State
	ID    mem.ID
}

func (s Slot) word(mutex int, offset mem.Addr) mem.Addr {
	return s.State.Mutex(mutex).Queue.Homes.At(s.ID) + offset
}

func (s Slot) processWord() mem.Addr { return s.word(0, s.State.Mutex(0).Queue.Homes.Stride-1) }

// namespace identifies the PID namespace of this process, or is 0.
func namespace() uint64 {
	var stat unix.Stat_t
	if unix.Stat("/proc/thread-self/ns/pid", &stat) != nil {
		return 0
	}
	return uint64(uint32(stat.Ino))
}

// Arrive describes this process. The caller has the slot's seat.
func (s Slot) Arrive(m *mem.Mem) {
	for mutex := range s.State.UsedMutexes(m) {
		for _, offset := range []mem.Addr{commandWord, heldWord} {
			if a := s.word(mutex, offset); m.Load(a) != 0 { // a store would dirty the page
				m.StoreRelease(a, 0)
			}
		}
	}
	m.StoreRelease(s.word(0, attachedWord), uint64(time.Now().UnixNano()))
	m.StoreRelease(s.processWord(), namespace()<<32|uint64(os.Getpid()))
}

// Clear says that the participant is leaving.
func (s Slot) Clear(m *mem.Mem) { m.StoreRelease(s.processWord(), 0) }

// Present guesses whether the slot has a participant. It also sees one that has died.
func (s Slot) Present(m *mem.Mem) bool { return m.Load(s.processWord()) != 0 }

// Holds says since when the participant has held a mutex, and for which command.
func (s Slot) Holds(m *mem.Mem, mutex int, since time.Time, command int) {
	m.StoreRelease(s.word(mutex, heldWord), uint64(since.UnixNano()))
	m.StoreRelease(s.word(mutex, commandWord), uint64(command))
}

// Process is who occupies a slot. The zero value is unknown.
type Process struct {
	PID       int
	Namespace uint64 // of PID, or 0 if that is the reader's own
	Attached  time.Time
}

// Process reads what Arrive wrote.
func (s Slot) Process(m *mem.Mem) Process {
	word := m.Load(s.processWord())
	if word == 0 {
		return Process{}
	}
	p := Process{PID: pid(word), Attached: moment(m.Load(s.word(0, attachedWord)))}
	if word>>32 != namespace() {
		p.Namespace = word >> 32
	}
	return p
}

// Holding reads what Holds wrote.
func (s Slot) Holding(m *mem.Mem, mutex int) (since time.Time, command int) {
	return moment(m.Load(s.word(mutex, heldWord))), pid(m.Load(s.word(mutex, commandWord)))
}

// pid is never negative: a script may hand it to kill.
func pid(word uint64) int { return int(max(int32(word), 0)) }

func moment(word uint64) time.Time {
	if word == 0 {
		return time.Time{}
	}
	return time.Unix(0, int64(word)).UTC()
}
