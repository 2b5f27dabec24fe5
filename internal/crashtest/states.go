package crashtest

import (
	"hash/maphash"
	"maps"
	"slices"
)

// version is a content of some lines, as changes from what the medium has. The zero
// version is the medium's own.
type version struct {
	lines []*change
	// sum is what the changes do to a pool's sum, which is the XOR of its lines' hashes. So a
	// state's sum takes no look at the pool, and tells whether it has been tried.
	sum uint64
}

var sumSeed = maphash.MakeSeed()

func (v *version) add(other version) {
	v.lines, v.sum = append(v.lines, other.lines...), v.sum^other.sum
}

// after returns v with later changes made to it.
func (v version) after(later []change) version {
	type line struct {
		at    int
		value [lineSize]byte
	}
	v.lines = slices.Clone(v.lines)
	for _, c := range later {
		v.sum ^= maphash.Comparable(sumSeed, line{c.line, c.before}) ^ maphash.Comparable(sumSeed, line{c.line, c.after})
		if n := slices.IndexFunc(v.lines, func(earlier *change) bool { return earlier.line == c.line }); n >= 0 {
			c.before = v.lines[n].before
			v.lines = slices.Delete(v.lines, n, n+1)
		}
		if c.before != c.after {
			v.lines = append(v.lines, &c)
		}
	}
	return v
}

// unit is what power loss treats as one. It may have been written back at any moment, so
// any of its versions may be left. They differ, the latest is first, and the medium's is last
// unless it is the latest.
type unit []version

// mostVersions keeps a line that is often changed and never flushed from taking over.
const mostVersions = 5

func (u unit) after(changes []change) unit {
	if u == nil {
		u = unit{{}}
	}
	latest := u[0].after(changes)
	next := unit{latest}
	for _, v := range u {
		if v.sum != latest.sum && v.sum != 0 && len(next) < mostVersions-1 {
			next = append(next, v)
		}
	}
	if latest.sum != 0 {
		next = append(next, version{})
	}
	return next
}

// lost returns the index of the medium's version.
func (u unit) lost() int { return slices.IndexFunc(u, func(v version) bool { return v.sum == 0 }) }

// cache is the lines or pages that have changed since their last flush, as a recording is played.
type cache struct {
	*recording
	dirty map[int]unit // by offset
}

func newCache(r *recording) *cache { return &cache{recording: r, dirty: map[int]unit{}} }

// store goes on to a point.
func (c *cache) store(p *point) {
	byUnit := map[int][]change{}
	for _, change := range p.changes {
		start := change.line - change.line%int(c.medium)
		byUnit[start] = append(byUnit[start], change)
	}
	for start, changes := range byUnit {
		if c.dirty[start] = c.dirty[start].after(changes); len(c.dirty[start]) == 1 {
			delete(c.dirty, start)
		}
	}
}

// flush goes past a point, and returns what reaches the medium.
func (c *cache) flush(p *point) (written version) {
	for _, r := range p.flushed {
		for start := range linesIn(c.dirty, r) {
			written.add(c.dirty[start][0])
			delete(c.dirty, start)
		}
	}
	return written
}

// units returns the units at a point.
//
// Each line or page of the program's data is one. The library's own are tried in every order
// by its simulator, and many are hints that are never flushed, so that each would double the
// states of every later point. They make two units: those being flushed, and the rest, with
// the program's volatile data.
func (c *cache) units(p *point) (units []unit) {
	hasData := func(v version) bool {
		return slices.ContainsFunc(v.lines, func(line *change) bool { return c.suspect(line) != 0 })
	}
	var beingFlushed, rest version
	for _, start := range slices.Sorted(maps.Keys(c.dirty)) {
		switch u := c.dirty[start]; {
		case slices.ContainsFunc(u, hasData):
			units = append(units, u)
		case p.flushed.mask(start) != 0:
			beingFlushed.add(u[0])
		default:
			rest.add(u[0])
		}
	}
	for _, own := range []version{beingFlushed, rest} {
		if own.lines != nil {
			units = append(units, unit{own, {}})
		}
	}
	return units
}

// state is what power loss at a point has left.
type state struct {
	point  int
	units  []unit
	chosen []int // the version of each
}

// kept returns how the state differs from the medium.
func (s state) kept() (kept version) {
	for n, u := range s.units {
		kept.add(u[s.chosen[n]])
	}
	return kept
}

// sum is kept().sum.
func (s state) sum() (sum uint64) {
	for n, u := range s.units {
		sum ^= u[s.chosen[n]].sum
	}
	return sum
}

// bytes returns those that the state has other than the program last saw them, and those
// that it has other than the medium had them.
func (s state) bytes() (lost, kept byteSet) {
	lost, kept = byteSet{}, byteSet{}
	for n, u := range s.units {
		undone := map[int]*change{} // from the state's content to the latest
		for _, c := range u[s.chosen[n]].lines {
			kept[c.line], undone[c.line] = c.mask(), &change{before: c.after, after: c.before}
		}
		for _, c := range u[0].lines {
			if undone[c.line] == nil {
				undone[c.line] = &change{before: c.before}
			}
			undone[c.line].after = c.after
		}
		for line, c := range undone {
			lost[line] = c.mask()
		}
	}
	return lost, kept
}
