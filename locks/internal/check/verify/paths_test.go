//go:build sim

package verify

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

func runOut(w *sim.World, p mem.ID) { w.RunUntil(p, func(mem.Op, string) bool { return false }) }

func TestCrashesAfterTheSwapLeadToLevelTwoAndTheCore(t *testing.T) {
	lock := adaptive.New(0, shape(3, 2, 2))
	w := sim.NewWorld(passages(adaptiveAlone(3, 2, 2), 1, sim.Budget{}))
	defer w.Close()
	depths := func() []int { return []int{lock.Depth(w.View(), 1), lock.Depth(w.View(), 2), lock.Depth(w.View(), 3)} }

	hold(w, 1)
	crashAfterSwap(w, 2)
	runOut(w, 2)
	assert.Equal(t, []int{1, 2, 1}, depths(), "one unsafe failure: the slow path, and level 2")
	assert.True(t, lock.Levels[1].Splitter.Owns(w.View(), 2))

	crashAfterSwap(w, 3)
	reach(w, 3, atSwap)
	w.Step(3)
	crashAfterSwap(w, 3) // in the second filter
	runOut(w, 3)
	assert.Equal(t, []int{1, 2, 3}, depths(), "three: the core")

	for p := mem.ID(1); p <= 3; p++ {
		for q := p + 1; q <= 3; q++ {
			assert.False(t, w.Enabled(q), "p%d must wait for p%d", q, p)
		}
		runOut(w, p)
		assert.False(t, lock.Pending(w.View(), p))
		if p < 3 {
			hold(w, p+1)
		}
	}
	require.Empty(t, w.Failure())
	assert.Equal(t, 3, lock.Deepest(w.View()))
}

func TestBarriersPerUncontendedPassage(t *testing.T) {
	for persistence, want := range map[format.Persistence]int{format.EveryStep: 3, format.HolderOnly: 2, format.None: 0} {
		const passages = 5
		w := sim.NewWorld(pool{persistence: persistence, users: 1, passages: passages, levels: 2, ports: 2, budget: sim.Budget{PowerLosses: 1}}.scenario())
		runOut(w, 1)
		w.Close()
		require.Empty(t, w.Failure())
		assert.Equal(t, want*passages, w.Barriers, "persistence %d", persistence)
	}
}
