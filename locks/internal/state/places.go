package state

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/pmlock/pmlock/internal/mem"
)

// MutexBytes returns where mutex n lies in the pool.
func (s *State) MutexBytes(n int) (offset, size int) { return s.at(n).Bytes(), s.stride.Bytes() }

// JournalBytes returns where all the journals lie in the pool.
func (s *State) JournalBytes() (offset, size int) {
	return s.journals.First.Bytes(), (s.size - s.journals.First).Bytes()
}

// Describe says what the pool's bytes from one offset up to another belong to.
func (s *State) Describe(from, to int) string {
	var parts []string
	// part is for count things of one size, the first of them at an address.
	part := func(one, many string, at mem.Addr, size, count int) {
		if to <= at.Bytes() || from >= at.Bytes()+size*count || size == 0 {
			return
		}
		first, last := max(from-at.Bytes(), 0)/size, min((to-1-at.Bytes())/size, count-1)
		if first == last {
			parts = append(parts, fmt.Sprintf(one, first))
		} else {
			parts = append(parts, fmt.Sprintf(many, first, last))
		}
	}
	if from < s.Roster.Entries.First.Bytes() {
		parts = append(parts, "the header")
	}
	part("the name of slot %d", "the names of slots %d to %d", s.Roster.Entries.First, s.Roster.Entries.Stride.Bytes(), int(s.Slots()))
	part("the state of mutex %d", "the state of mutexes %d to %d", s.first, s.stride.Bytes(), len(s.mutexes))
	part("byte %d of the data", "bytes %d to %d of the data", s.data, 1, s.Header.DataSize)
	part("the journal of mutex %d", "the journals of mutexes %d to %d", s.journals.First, s.journals.Stride.Bytes(), len(s.mutexes))
	return cmp.Or(strings.Join(parts, " and "), "padding")
}
