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
}

// hold is a section, or a read lock.
type hold struct {
	client      *client
	slot, mutex uint32
	shared      bool
	began       call
	protected   byteSet
}

// debt is bytes that changed unprotected between two events.
type debt struct {
	bytes byteSet
	holds []*hold // the sections that were open; or if there was none, the read locks
	open  int     // how many of them still are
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
	holds := slices.DeleteFunc(slices.Clone(a.open), func(h *hold) bool { return h.shared })
	if len(holds) == 0 {
		holds = slices.Clone(a.open)
	}
	if len(bytes) != 0 && len(holds) != 0 {
		a.debts = append(a.debts, &debt{bytes: bytes, holds: holds, open: len(holds), seen: seen, point: point})
	}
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
			if !d.holds[0].shared {
				d.settle(e.Ranges)
			}
		}
	case tracer.Flushing:
		a.flushed(e.Ranges)
	case tracer.Leaving, tracer.RUnlocking, tracer.Abandoned:
		if n := own(e.Kind == tracer.RUnlocking); n >= 0 {
			a.close(a.open[n], e.Kind != tracer.Abandoned)
		}
	case tracer.Detaching, tracer.Closing:
		a.interrupt(func(h *hold) bool { return h.client == c && (e.Kind == tracer.Closing || h.slot == e.Slot) })
	case tracer.Opened, tracer.Committed:
	}
	a.debts = slices.DeleteFunc(a.debts, func(d *debt) bool { return len(d.bytes) == 0 })
	a.ended = slices.DeleteFunc(a.ended, func(h *hold) bool { return len(h.protected) == 0 })
}

// settle takes those bytes out of the debt, and returns them.
func (d *debt) settle(parts ranges) byteSet {
	settled := byteSet{}
	for _, r := range parts {
		d.bytes.take(r, settled)
	}
	return settled
}

func (a *audit) protect(h *hold, parts ranges, at call) {
	for _, d := range a.debts {
		if slices.Contains(d.holds, h) {
			late := *d
			late.bytes, late.holds = d.settle(parts), []*hold{h}
			a.report(protectedLate, late, at)
		}
	}
	for _, r := range parts {
		h.protected.add(r)
	}
}

// flushed takes a flush by the library. In the data that is a commit or a rollback, after
// which the parts are no longer protected.
func (a *audit) flushed(parts ranges) {
	for n, r := range parts {
		known := byteSet{}
		for _, h := range a.ended {
			h.protected.take(r, known)
		}
		if len(known) == 0 { // it may roll back a section that the starting pool had
			for _, d := range a.debts {
				d.settle(parts[n : n+1])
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

// close ends a hold. A section that does not finish owes nothing.
func (a *audit) close(h *hold, finished bool) {
	a.open = slices.DeleteFunc(a.open, func(other *hold) bool { return other == h })
	a.ended = append(a.ended, h)
	for _, d := range a.debts {
		if !slices.Contains(d.holds, h) {
			continue
		}
		switch d.open--; {
		case !h.shared && !finished:
			d.bytes = nil
		case d.open == 0 && h.shared:
			a.report(underReadLock, *d, call{})
			d.bytes = nil
		case d.open == 0:
			a.report(uncovered, *d, call{})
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
	f := a.findings[n]
	f.times++
	for line, mask := range d.bytes {
		f.bytes[line] |= mask
	}
}

// end follows the last event.
func (a *audit) end() []*finding {
	a.interrupt(func(*hold) bool { return true })
	return a.findings
}
