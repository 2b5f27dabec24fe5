package state

import (
	"slices"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

// Survey adds to the records of use whatever is not zeros; see used.go. Nobody else may
// have the pool open.
func (s *State) Survey(m *mem.Mem) {
	if s.small() {
		return
	}
	slots, used := mem.ID(slotStep), s.Mutex(0).Spans(min(slotStep, s.Slots()))
	mutexes := s.written(mem.Span{First: s.first, End: s.at(len(s.mutexes))})
	journals := s.written(mem.Span{First: s.journals.First, End: s.journals.At(s.journals.Len + 1)})
	found := func(n int) {
		if n >= firstMutexes {
			s.markUsed(m, n)
		}
	}
	eachLineInUse(m, mutexes, func(a mem.Addr) {
		n := int((a - s.first) / s.stride)
		found(n)
		a -= s.at(n) - s.first // every mutex is laid out like the first
		for slots < s.Slots() && !slices.ContainsFunc(used, func(span mem.Span) bool { return span.First <= a && a < span.End }) {
			slots += slotStep
			used = s.Mutex(0).Spans(min(slots, s.Slots()))
		}
	})
	eachLineInUse(m, journals, func(a mem.Addr) { found(int((a - s.journals.First) / s.journals.Stride)) })
	for n := range s.mutexes { // a backup has holders' records without their requests
		if word, bit := usedBit(n); n < firstMutexes || m.Load(word)&bit != 0 {
			slots = max(slots, mem.ID(m.Load(s.Mutex(n).HolderWord())&mem.IDMask))
		}
	}
	if m.Load(format.UsedSlotsWord) < uint64(slots) {
		m.Store(format.UsedSlotsWord, uint64(slots))
	}
	// Without these, power loss could keep the bit below and lose a part of what it vouches
	// for, or bring back what an earlier rebuild has zeroed.
	spans := slices.Concat(mutexes, []mem.Span{{First: format.UsedSlotsWord, End: format.UsedSlotsWord + 1},
		{First: format.UsedMutexes, End: format.UsedMutexes + mem.Addr(len(s.mutexes)+63)/64}})
	m.FlushSpans(mem.Record, len(spans), func(n int) mem.Span { return spans[n] })
	m.Fence(mem.Record)
	s.markUsed(m, 0)
	s.trusted = true
}

// written returns the parts of a span that may be other than zeros.
func (s *State) written(whole mem.Span) []mem.Span {
	if s.Written == nil {
		return []mem.Span{whole}
	}
	return s.Written(whole)
}

// eachLineInUse visits each line that is not all zeros.
func eachLineInUse(m *mem.Mem, spans []mem.Span, visit func(mem.Addr)) {
	for _, span := range spans {
		for a := span.First; a < span.End; a++ {
			if m.Load(a) != 0 {
				visit(a)
				a |= mem.Line - 1
			}
		}
	}
}
