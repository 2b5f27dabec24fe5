package crashtest

import (
	"cmp"
	"iter"
	"maps"
	"math/bits"
	"slices"
	"sort"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/mem"
)

const lineSize = flush.LineSize

// ranges is parts of a pool.
type ranges []mem.Range

// merged widens the ranges to whole units, sorts them, and joins those that touch.
func (all ranges) merged(unit int) (joined ranges) {
	byOffset := func(a, b mem.Range) int { return cmp.Compare(a.Offset, b.Offset) }
	for _, r := range slices.SortedFunc(slices.Values(all), byOffset) {
		from, to := r.Offset/unit*unit, (r.End()+unit-1)/unit*unit
		switch last := len(joined) - 1; {
		case r.Size == 0:
		case last >= 0 && from <= joined[last].End():
			joined[last].Size = max(joined[last].End(), to) - joined[last].Offset
		default:
			joined = append(joined, mem.Range{Offset: from, Size: to - from})
		}
	}
	return joined
}

// mask has a bit for each byte of a line that lies in the ranges, which are merged.
func (all ranges) mask(line int) (mask uint64) {
	for _, r := range all[sort.Search(len(all), func(n int) bool { return all[n].End() > line }):] {
		if r.Offset >= line+lineSize {
			break
		}
		mask |= maskOf(r, line)
	}
	return mask
}

func maskOf(r mem.Range, line int) uint64 {
	from, to := max(r.Offset-line, 0), min(r.End()-line, lineSize)
	if from >= to {
		return 0
	}
	return ^uint64(0) >> (lineSize - (to - from)) << from
}

// steps yields the start of each unit that r touches.
func steps(r mem.Range, unit int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for at := r.Offset / unit * unit; at < r.End() && r.Size > 0 && yield(at); at += unit { //nolint:revive // yield is the body
		}
	}
}

// linesIn yields those keys of a map of lines that r touches, in no order. It goes through
// the smaller of the two. The caller may delete the key that it is given.
func linesIn[V any](lines map[int]V, r mem.Range) iter.Seq[int] {
	candidates := maps.Keys(lines)
	if r.Size/lineSize < len(lines) {
		candidates = steps(r, lineSize)
	}
	return func(yield func(int) bool) {
		for line := range candidates {
			if _, ok := lines[line]; ok && maskOf(r, line) != 0 && !yield(line) {
				return
			}
		}
	}
}

// byteSet is bytes of a pool: for each line that has any, a bit for each.
type byteSet map[int]uint64

func (s byteSet) add(all ranges) {
	for _, r := range all {
		for line := range steps(r, lineSize) {
			s[line] |= maskOf(r, line)
		}
	}
}

func (s byteSet) join(other byteSet) {
	for line, mask := range other {
		s[line] |= mask
	}
}

// take removes the bytes that lie in those ranges, and returns them.
func (s byteSet) take(all ...mem.Range) byteSet {
	taken := byteSet{}
	for _, r := range all {
		for line := range linesIn(s, r) {
			if mask := s[line] & maskOf(r, line); mask != 0 {
				taken[line] |= mask
				if s[line] &^= mask; s[line] == 0 {
					delete(s, line)
				}
			}
		}
	}
	return taken
}

func (s byteSet) ranges() ranges {
	var all ranges
	for line, mask := range s {
		for mask != 0 {
			from := bits.TrailingZeros64(mask)
			r := mem.Range{Offset: line + from, Size: bits.TrailingZeros64(^(mask >> from))}
			all, mask = append(all, r), mask&^maskOf(r, line)
		}
	}
	return all.merged(1)
}
