//go:build sim

package verify

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// oracle knows what users have been told, and judges each grant by that alone.
type oracle struct {
	names []string // by process

	inside   sim.Ghost // the live process in the critical section
	kept     sim.Ghost // the dead one for which the section is kept
	open     sim.Ghost // whose section is known to be unfinished
	sequence sim.Ghost // of the last grant
	grantee  sim.Ghost // who got that, until its Unlock returns
	// A process is in doubt from its store to the holder record until its call
	// returns. If it dies in doubt, its section may or may not count as unfinished.
	doubt, excused sim.Ghost
}

func newOracle(g *sim.Ghosts, names []string) *oracle {
	return &oracle{
		names: names, inside: g.One(), kept: g.One(), open: g.One(),
		sequence: g.One(), grantee: g.One(), doubt: g.One(), excused: g.One(),
	}
}

func (o *oracle) granted(w *sim.World, p mem.ID, g mutex.Grant) {
	kept, open := mem.ID(w.Get(o.kept)), mem.ID(w.Get(o.open))
	suspects := w.Get(o.excused)
	if open != 0 {
		suspects |= bit(open)
	}
	known := false
	for n, name := range o.names {
		known = known || suspects&bit(mem.ID(n+1)) != 0 && name == g.Previous
	}
	last := w.Get(o.sequence)
	same := g.Sequence == last && g.Interrupted && w.Get(o.grantee) == uint64(p) && o.names[p-1] != ""
	switch {
	case w.Get(o.inside) != 0:
		w.Failf("mutual exclusion: p%d enters while p%d is inside", p, w.Get(o.inside))
	case kept != 0 && kept != p:
		w.Failf("re-entry: p%d enters before dead p%d has come back", p, kept)
	case open != 0 && !g.Interrupted:
		w.Failf("Interrupted is missed: p%d is not told that p%d did not finish", p, open)
	case g.Interrupted && suspects == 0:
		w.Failf("Interrupted is false: p%d is told so, and every section has finished", p)
	case g.Interrupted && !known, !g.Interrupted && g.Previous != "":
		w.Failf("Previous is wrong: p%d is told %q", p, g.Previous)
	case kept == p && !same:
		w.Failf("Sequence: p%d re-enters with %d, and had %d", p, g.Sequence, last)
	case g.Sequence <= last && !same:
		w.Failf("Sequence: p%d gets %d after %d", p, g.Sequence, last)
	}
	for _, mine := range []sim.Ghost{o.inside, o.open, o.grantee} {
		w.Set(mine, uint64(p))
	}
	for _, over := range []sim.Ghost{o.kept, o.doubt, o.excused} {
		w.Set(over, 0)
	}
	w.Set(o.sequence, g.Sequence)
}

func (o *oracle) leaving(w *sim.World, p mem.ID, abandon bool) {
	w.Set(o.inside, 0)
	if !abandon {
		w.Set(o.open, 0)
		setBit(w, o.doubt, p)
	}
}

func (o *oracle) left(w *sim.World, p mem.ID) {
	clearBit(w, o.doubt, p)
	if w.Get(o.grantee) == uint64(p) {
		w.Set(o.grantee, 0)
	}
}

func (o *oracle) died(w *sim.World, p mem.ID) {
	if w.Get(o.inside) == uint64(p) {
		if w.Set(o.inside, 0); o.names[p-1] != "" {
			w.Set(o.kept, uint64(p))
		}
	}
	if hasBit(w, o.doubt, p) {
		clearBit(w, o.doubt, p)
		setBit(w, o.excused, p)
	}
}

// forget is power loss where nothing was promised.
func (o *oracle) forget(w *sim.World) {
	for _, g := range []sim.Ghost{o.kept, o.open, o.sequence, o.grantee} {
		w.Set(g, 0)
	}
	w.Set(o.excused, 1<<len(o.names)-1)
}
