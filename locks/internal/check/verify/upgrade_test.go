//go:build sim

package verify

import (
	"encoding/binary"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

// upgrade is one process that replaces the header until it has succeeded: as a migration
// does, with either of two journal sizes each time, or once more after one that was stopped.
func upgrade(b sim.Budget) *sim.Scenario {
	const words = mem.Addr(format.StartSize / mem.WordSize)
	old := format.Header{Version: 1, Size: 1 << 20, Slots: 1, Mutexes: 1, Persistence: format.None}
	upgraded := func(journal uint64) format.Header {
		h := old
		h.Version, h.JournalSize, h.Size = format.Version, int(journal), old.Size+int(journal)
		return h
	}
	start := func(w *sim.World) (raw []byte) {
		for a := range words {
			raw = binary.LittleEndian.AppendUint64(raw, w.Word(a))
		}
		return raw
	}
	var g sim.Ghosts
	relied := g.One()   // the journal size that an opener has been given
	finished := g.One() // 1 once a call has succeeded, and 2 if it ran Rewrite
	check := func(w *sim.World) format.Header {
		h, err := format.Decode(start(w))
		switch size := w.Get(relied); {
		case err != nil || h != old && h != upgraded(1) && h != upgraded(2):
			w.Failf("upgrade: the header is neither the old one nor a new one: %v", err)
		case size != 0 && h != upgraded(size):
			w.Failf("upgrade: a pool that was opened in the new format has changed back")
		case w.Get(finished) == 2 && format.Torn(start(w)):
			w.Failf("upgrade: the header is torn after it was rewritten")
		}
		return h
	}
	return &sim.Scenario{
		Name: "upgrade", Procs: 1, Words: words, Ghosts: int(g), Class: mem.Header, Budget: b,
		Init: func(w *sim.World) {
			format.Mark(w.View())
			format.Publish(w.View(), old)
		},
		Round: func(p *sim.Proc) {
			found := p.Idle("opens the pool", func(w *sim.World) bool { return w.Get(finished) == 0 }, func(w *sim.World) uint64 {
				found := uint64(check(w).JournalSize) << 1
				if format.Torn(start(w)) {
					found |= 1
				}
				return found
			})
			size, rewrote := found>>1, found&1
			if rewrote != 0 {
				format.Rewrite(p.Mem)
			}
			format.Adopt(p.Mem)
			if size == 0 {
				size, rewrote = 1+p.Choose(2), 1
				format.Upgrade(p.Mem, upgraded(size))
			} else if size == 1 && p.Choose(2) == 1 {
				size, rewrote = 2, 1
				format.Upgrade(p.Mem, upgraded(size))
			}
			p.Do("has upgraded", func(w *sim.World) uint64 {
				w.Set(relied, size)
				w.Set(finished, 1+rewrote)
				return 0
			})
		},
		OnCrash:        func(w *sim.World, _ mem.ID) { check(w) },
		AfterPowerLoss: func(w *sim.World) { check(w) },
		AtEnd:          func(w *sim.World) { check(w) },
	}
}
