package poolfile

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

// Span is the pool's bytes from From up to To.
type Span struct{ From, To int }

// Unreadable returns, in order, the bad blocks that the kernel knows of anywhere in the
// pool, and those that it finds by reading the given spans. A mapping cannot use any of
// a page with a bad block, so they are whole pages.
func (f *File) Unreadable(spans ...Span) ([]Span, error) {
	bad := f.wholePages(f.knownBadBlocks())
	if f.Medium == pmdk.DeviceDAX {
		return f.wholePages(append(bad, f.probeMapping(f.wholePages(spans), bad)...)), nil
	}
	found, err := f.probeFile(f.wholePages(spans))
	return f.wholePages(append(bad, found...)), err
}

// wholePages rounds spans outwards, cuts them to the pool, and joins those that touch.
func (f *File) wholePages(spans []Span) (joined []Span) {
	for _, s := range slices.SortedFunc(slices.Values(spans), func(a, b Span) int { return cmp.Compare(a.From, b.From) }) {
		s = Span{max(s.From, 0) &^ (pageSize - 1), min((s.To+pageSize-1)&^(pageSize-1), f.Header.Size)}
		switch last := len(joined) - 1; {
		case s.From >= s.To:
		case last >= 0 && joined[last].To >= s.From:
			joined[last].To = max(joined[last].To, s.To)
		default:
			joined = append(joined, s)
		}
	}
	return joined
}

// knownBadBlocks places the device's list of bad sectors in the pool.
func (f *File) knownBadBlocks() (bad []Span) {
	if f.Medium == pmdk.DeviceDAX {
		dir := device("char", f.stat.Rdev)
		r, ok := regionOf(dir)
		// Only root may read these two addresses.
		start, err := strconv.ParseInt(attribute(dir+"/resource"), 0, 64)
		regionStart, regionErr := strconv.ParseInt(r.attribute("resource"), 0, 64)
		if !ok || err != nil || regionErr != nil {
			return nil
		}
		return badSectors(string(r), int(start-regionStart))
	}
	dir := device("block", f.stat.Dev)
	if dir == unknownDevice {
		return nil
	}
	partition, _ := strconv.Atoi(attribute(dir + "/start")) // a whole disk has none
	for _, s := range badSectors(wholeDisk(dir), partition*sector) {
		for e := range f.extents(0, f.Header.Size) {
			from, to := max(s.From, int(e.physical)), min(s.To, int(e.physical+e.length))
			if shift := int(e.logical) - int(e.physical); from < to && e.flags&extentUnknown == 0 {
				bad = append(bad, Span{from + shift, to + shift})
			}
		}
	}
	return bad
}

// badSectors returns the list of a disk or a region, in bytes from origin.
func badSectors(dir string, origin int) (bad []Span) {
	for line := range strings.Lines(attribute(dir + "/badblocks")) {
		var first, count int
		if _, err := fmt.Sscan(line, &first, &count); err == nil {
			bad = append(bad, Span{first*sector - origin, (first+count)*sector - origin})
		}
	}
	return bad
}

// probeMapping stays off the known pages, since each load of poison is a machine check.
func (f *File) probeMapping(spans, known []Span) (bad []Span) {
	page := make([]byte, pageSize)
	for _, s := range spans {
		for at := s.From; at < s.To; at += pageSize {
			isKnown := slices.ContainsFunc(known, func(k Span) bool { return k.From <= at && at < k.To })
			if !isKnown && fault.Try(func() { copy(page, f.Bytes[at:]) }) != nil {
				bad = append(bad, Span{at, at + pageSize})
			}
		}
	}
	return bad
}

func (f *File) probeFile(spans []Span) (bad []Span, err error) {
	const chunk = 2 << 20 // the most that the page cache reads, and fails, as one
	fd, err := ofd.Open(f.FD.Path(), unix.O_RDONLY, 0)
	if err != nil {
		return nil, fmt.Errorf("cannot open it again: %w", err)
	}
	defer func() { err = errors.Join(err, fd.Close()) }()
	_ = unix.Fadvise(int(fd), 0, 0, unix.FADV_RANDOM) // no reading ahead, and single pages
	var buffer []byte
	reads := func(from, to int) bool {
		buffer = slices.Grow(buffer[:0], to-from)[:to-from]
		n, _ := unix.Pread(int(fd), buffer, int64(from))
		return n == to-from
	}
	for _, s := range spans {
		for from := f.nextData(s.From) &^ (pageSize - 1); from < s.To; {
			to := min(from/chunk*chunk+chunk, s.To)
			if !reads(from, to) {
				// Or good pages would count as bad, for sharing a folio with one that is.
				_ = unix.Fadvise(int(fd), int64(from/chunk*chunk), chunk, unix.FADV_DONTNEED)
				for at := from; at < to; at += pageSize {
					if err := fault.ReadPage(int(fd), at); fault.IsMediaError(err) {
						bad = append(bad, Span{at, at + pageSize})
					} else if err != nil {
						return nil, err
					}
				}
			}
			from = max(to, f.nextData(to)&^(pageSize-1))
		}
	}
	return bad, nil
}

// Discard replaces unreadable pages by zeros, durably. Nobody else may have the pool open.
func (f *File) Discard(bad []Span) error {
	if len(bad) == 0 {
		return nil
	}
	if f.Medium == pmdk.DeviceDAX {
		return fmt.Errorf("%w: only the firmware can clear a Device DAX's bad blocks; "+
			"as root, run ndctl clear-errors on its namespace, and then run pmlock repair again", unix.EIO)
	}
	for _, s := range bad {
		if err := f.replace(s); err != nil {
			return fmt.Errorf("cannot replace bytes %d to %d: %w; copy the pool to another disk with dd conv=noerror,sync bs=%d, "+
				"and run pmlock repair on the copy", s.From, s.To-1, err, pageSize)
		}
	}
	return nil
}

// replace punches a hole, which gets other blocks. Where there can be none, a write makes
// a disk use a spare sector.
func (f *File) replace(s Span) (err error) {
	const attempts = 8 // the filesystem does not know which of its free blocks are bad
	for range attempts {
		err = unix.Fallocate(int(f.FD), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, int64(s.From), int64(s.To-s.From))
		if err == nil || errors.Is(err, unix.EOPNOTSUPP) {
			err = writeZeros(int(f.FD), int64(s.From), int64(s.To))
		}
		if err == nil {
			err = unix.Fdatasync(int(f.FD))
		}
		if !fault.IsMediaError(err) {
			break
		}
	}
	return err
}
