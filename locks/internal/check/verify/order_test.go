//go:build sim

package verify

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
)

// No seeded fault shows this check alone: leaving early also splits the queue.
func TestLeavingOutOfTurnIsCaught(t *testing.T) {
	// Processes 1 and 2 queue in that order. Then the watch sees one start its Exit.
	failure := func(leaver mem.ID) string {
		layer := filterAlone(2)
		s := passages(layer, 1, budget(0, 0, 0, every))
		s.Setup = func(w *sim.World) {
			for p := mem.ID(1); p <= 2; p++ {
				reach(w, p, atSwap)
				w.Step(p)
			}
			state := layer.atlas.filters[0].Lines.At(leaver)
			s.OnOp(w, leaver, mem.Op{Kind: mem.OpStoreRelease, Addr: state, New: uint64(filter.Leaving)}, 0)
		}
		return sim.Search(s, *maxSteps).Failure
	}
	require.Empty(t, failure(1))
	require.Contains(t, failure(2), "order of service: p2 overtook")
}
