package crashtest

import (
	"hash/maphash"
	"maps"
	"slices"
)

// cache is the lines that differ from the medium's, as a recording is played. Each is a
// change from what the medium has.
type cache struct {
	*recording
	dirty map[int]*change
}

func newCache(r *recording) *cache { return &cache{recording: r, dirty: map[int]*change{}} }

// store goes on to a point.
func (c *cache) store(p *point) {
	for _, latest := range p.changes {
		if earlier := c.dirty[latest.line]; earlier != nil {
			latest.before = earlier.before
		}
		if c.dirty[latest.line] = &latest; latest.before == latest.after {
			delete(c.dirty, latest.line)
		}
	}
}

// flush goes past a point, and returns the lines that reach the medium.
func (c *cache) flush(p *point) (written []*change) {
	for _, r := range p.flushed {
		for line := range linesIn(c.dirty, r) {
			written = append(written, c.dirty[line])
			delete(c.dirty, line)
		}
	}
	return written
}

// unit is lines that power loss keeps or loses together.
type unit struct {
	lines []*change
	part  part
	sum   uint64
}

// part says whose a unit is.
//
// Each line or page of the program's data is a unit. The library's own are tried in every
// order by its simulator, and many are hints that are never flushed, so that each would double
// the states of every later point. They make two units: those being flushed, and the rest.
type part int

const (
	data part = iota
	beingFlushed
	rest // which includes the program's volatile data
)

// units returns the units at a point, the data's first and in order.
func (c *cache) units(p *point) (units []unit) {
	size := int(c.medium)
	own := map[part][]*change{}
	for lines := slices.Sorted(maps.Keys(c.dirty)); len(lines) > 0; {
		start, u := lines[0]/size*size, unit{part: rest}
		for ; len(lines) > 0 && lines[0] < start+size; lines = lines[1:] {
			u.lines = append(u.lines, c.dirty[lines[0]])
		}
		switch {
		case slices.ContainsFunc(u.lines, func(l *change) bool { return c.suspect(l) != 0 }):
			units = append(units, unit{lines: u.lines, part: data})
			continue
		case p.flushed.mask(start) != 0:
			u.part = beingFlushed
		}
		own[u.part] = append(own[u.part], u.lines...)
	}
	for _, whose := range []part{beingFlushed, rest} {
		if own[whose] != nil {
			units = append(units, unit{lines: own[whose], part: whose})
		}
	}
	return units
}

// sumOf returns what the changes do to a pool's sum, which is the XOR of its lines' hashes.
// So a state's sum takes no look at the pool, and tells whether it has been tried.
func sumOf(changes []*change) (sum uint64) {
	type version struct {
		line  int
		value [lineSize]byte
	}
	for _, c := range changes {
		sum ^= maphash.Comparable(digestSeed, version{c.line, c.before}) ^ maphash.Comparable(digestSeed, version{c.line, c.after})
	}
	return sum
}
