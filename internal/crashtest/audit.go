package crashtest

import (
	"slices"

	"github.com/pmlock/pmlock/internal/tracer"
)

// audit finds faults that need no check. It goes by the exact bytes that calls name, since
// a byte that only shares a line with a protected one is flushed with it and not rolled back.
//
// Nothing says which thread made a store. So a change is put down to all the sections that
// were open when it was seen, and is a fault only if it is one whichever of them made it.
type audit struct {
	open []*hold
	// ended is sections that are over for the program, whose parts the library may yet
	// roll back.
	ended    []*hold
	debts    []*debt
	findings []*finding
	doubts   byteSet // bytes that were excused only by a section that did not finish
}

// hold is a section, or a read lock.
type hold struct {
	client      *client
	slot, mutex uint32
	shared      bool
	began       call
	protected   byteSet
	over        bool
}

// debt is bytes that changed unprotected between two events.
type debt struct {
	bytes byteSet
	holds []*hold // all that were open, the read locks last
	// seen is the next call by one of them. Until that comes it is whatever call showed the change.
	seen   call
	placed bool
	point  int // the first at which the change shows
}

// mistake is a kind of finding.
type mistake int

const (
	uncovered mistake = iota
	protectedLate
	underReadLock
)

// finding is all the debts with one mistake at one place in the program.
type finding struct {
	mistake mistake
	first   debt
	bytes   byteSet
	times   int
	protect call // that came late
}

// inherit takes a section that was interrupted in the starting pool.
func (a *audit) inherit(mutex int, parts ranges) {
	h := &hold{mutex: uint32(mutex), protected: byteSet{}}
	if h.protected.add(parts); len(parts) != 0 {
		a.ended = append(a.ended, h)
	}
}

// changed takes the data that has changed since the last event.
func (a *audit) changed(bytes byteSet, seen call, point int) {
	if len(bytes) == 0 {
		return
	}
	for _, h := range slices.Concat(a.open, a.ended) {
		for line := range bytes {
			if bytes[line] &^= h.protected[line]; bytes[line] == 0 {
				delete(bytes, line)
			}
		}
	}
	if len(bytes) == 0 || len(a.open) == 0 {
		return
	}
	var holds []*hold
	for _, shared := range []bool{false, true} {
		holds = append(holds, slices.DeleteFunc(slices.Clone(a.open), func(h *hold) bool { return h.shared != shared })...)
	}
	// Every event looks at every debt, so a section of very many steps must not have one for each.
	if n := len(a.debts); n >= manyDebts && slices.Equal(a.debts[n-1].holds, holds) {
		a.debts[n-1].bytes.join(bytes)
	} else {
		a.debts = append(a.debts, &debt{bytes: bytes, holds: holds, seen: seen, point: point})
	}
}

const manyDebts = 256

// onlyReaders reports whether no section can have made the change.
func (d *debt) onlyReaders() bool { return d.holds[0].shared }

// due reports whether nobody is left who might pay the debt.
func (d *debt) due() bool {
	return !slices.ContainsFunc(d.holds, func(h *hold) bool { return !h.over && h.shared == d.onlyReaders() })
}

func (a *audit) event(c *client, e tracer.Event, at call) {
	own := func(shared bool) int {
		return slices.IndexFunc(a.open, func(h *hold) bool {
			return h.client == c && h.slot == e.Slot && h.mutex == e.Mutex && h.shared == shared
		})
	}
	for _, d := range a.debts {
		if !d.placed && slices.ContainsFunc(d.holds, func(h *hold) bool { return h.client == c && (h.slot == e.Slot || e.Kind == tracer.Persist) }) {
			d.seen, d.placed = at, true
		}
	}
	switch e.Kind {
	case tracer.Locked, tracer.RLocked:
		shared := e.Kind == tracer.RLocked
		// Whoever cannot hold it beside this grant has died, and has been rolled back.
		a.interrupt(func(h *hold) bool { return h.mutex == e.Mutex && (!shared || !h.shared) })
		a.ended = slices.DeleteFunc(a.ended, func(h *hold) bool { return h.mutex == e.Mutex })
		a.open = append(a.open, &hold{client: c, slot: e.Slot, mutex: e.Mutex, shared: shared, began: at, protected: byteSet{}})
	case tracer.Protected:
		if n := own(false); n >= 0 {
			a.protect(a.open[n], e.Ranges, at)
		}
	case tracer.Persist:
		for _, d := range a.debts {
			if !d.onlyReaders() {
				d.bytes.take(e.Ranges...)
			}
		}
	case tracer.Flushing:
		a.flushed(e.Ranges)
	case tracer.Committed: // which under persistence none has flushed nothing
		a.ended = slices.DeleteFunc(a.ended, func(h *hold) bool { return h.client == c && h.slot == e.Slot && h.mutex == e.Mutex })
	case tracer.Leaving, tracer.RUnlocking, tracer.Abandoned:
		if n := own(e.Kind == tracer.RUnlocking); n >= 0 {
			a.close(a.open[n], e.Kind != tracer.Abandoned)
		}
	case tracer.Detaching, tracer.Closing:
		a.interrupt(func(h *hold) bool { return h.client == c && (e.Kind == tracer.Closing || h.slot == e.Slot) })
	case tracer.Opened:
	}
	a.debts = slices.DeleteFunc(a.debts, func(d *debt) bool { return len(d.bytes) == 0 })
	a.ended = slices.DeleteFunc(a.ended, func(h *hold) bool { return len(h.protected) == 0 })
}

func (a *audit) protect(h *hold, parts ranges, at call) {
	for _, d := range a.debts {
		if slices.Contains(d.holds, h) {
			late := *d
			late.bytes, late.holds = d.bytes.take(parts...), []*hold{h}
			a.report(protectedLate, late, at)
		}
	}
	h.protected.add(parts)
}

// flushed takes a flush by the library. In the data that is a commit or a rollback, after
// which the parts are no longer protected.
func (a *audit) flushed(parts ranges) {
	for _, r := range parts {
		known := false
		for _, h := range a.ended {
			known = len(h.protected.take(r)) != 0 || known
		}
		if !known { // flushes are of whole words, so a neighbour's may have passed for this rollback's
			for _, d := range a.debts {
				d.bytes.take(r)
			}
		}
	}
}

func (a *audit) interrupt(dead func(*hold) bool) {
	for _, h := range slices.Clone(a.open) {
		if dead(h) {
			a.close(h, false)
		}
	}
}

func (a *audit) close(h *hold, finished bool) {
	a.open = slices.DeleteFunc(a.open, func(other *hold) bool { return other == h })
	a.ended = append(a.ended, h)
	if !finished && !h.shared {
		a.excuse(h)
	}
	h.over = true
	for _, d := range a.debts {
		if len(d.bytes) == 0 || !d.due() {
			continue
		}
		if d.onlyReaders() {
			a.report(underReadLock, *d, call{})
		} else {
			a.report(uncovered, *d, call{})
		}
		d.bytes = nil
	}
}

// excuse forgives what a section that does not finish may have changed: it had no chance to
// persist it. But a mutex that is held for a process's life, as by a leader, must not excuse
// everybody else. A section's last stores show within an event or two of its end, so one that
// has outlived the other suspects of more debts than that is taken to have made none of them.
func (a *audit) excuse(h *hold) {
	const tooMany = 3
	var outlived []*debt
	for _, d := range a.debts {
		switch {
		case !slices.Contains(d.holds, h):
		case slices.ContainsFunc(d.holds, func(other *hold) bool { return other.over }):
			outlived = append(outlived, d)
		default:
			d.bytes = nil
		}
	}
	for _, d := range outlived {
		if len(outlived) >= tooMany {
			d.holds = slices.DeleteFunc(d.holds, func(other *hold) bool { return other == h })
		} else {
			a.doubts.join(d.bytes)
			d.bytes = nil
		}
	}
}

func (a *audit) report(m mistake, d debt, protect call) {
	if len(d.bytes) == 0 {
		return
	}
	n := slices.IndexFunc(a.findings, func(f *finding) bool {
		return f.mistake == m && f.first.seen.site == d.seen.site && f.protect.site == protect.site &&
			f.first.holds[0].began.site == d.holds[0].began.site
	})
	if n < 0 {
		n, a.findings = len(a.findings), append(a.findings, &finding{mistake: m, first: d, bytes: byteSet{}, protect: protect})
	}
	a.findings[n].times++
	a.findings[n].bytes.join(d.bytes)
}

// end follows the last event.
func (a *audit) end() { a.interrupt(func(*hold) bool { return true }) }
