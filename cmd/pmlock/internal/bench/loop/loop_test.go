package loop

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
	"github.com/pmlock/pmlock/locks"
)

func TestQuantilesAreCloseToExact(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var halves [2]Waits
	exact := make([]tick.Count, 1000)
	for i := range exact {
		exact[i] = tick.Count(random.Int64() >> random.IntN(63))
		halves[i%2].record(exact[i])
	}
	slices.Sort(exact)
	waits := &halves[0]
	waits.Add(&halves[1])
	assert.EqualValues(t, len(exact), waits.Count())
	assert.Equal(t, exact[len(exact)-1], waits.Worst)
	for i, want := range exact {
		got := waits.Quantile((float64(i) + 0.5) / float64(len(exact)))
		require.InDelta(t, float64(want), float64(got), float64(want)/64, "rank %d", i)
	}
}

func TestPausesAreExponentialAndSeeded(t *testing.T) {
	mean := PeriodOf(time.Millisecond, true)
	all := mean.exponential(1)
	var total Period
	for _, pause := range all {
		total += pause
	}
	assert.InEpsilon(t, float64(mean), float64(total)/float64(len(all)), 0.001)
	assert.InEpsilon(t, float64(mean)*math.Ln2, float64(slices.Sorted(slices.Values(all[:]))[len(all)/2]), 0.01)
	assert.Equal(t, all, mean.exponential(1))
	assert.NotEqual(t, all, mean.exponential(2))
}

// The one passage of a loop that starts in phase Stop is like a request that was
// still waiting when time ran out.
func TestBothLoopsRecordAGrantAfterTheEnd(t *testing.T) {
	dir := t.TempDir()
	arena, err := CreateArena(filepath.Join(dir, "arena"))
	require.NoError(t, err)
	defer func() { require.NoError(t, arena.Close()) }()
	pool, err := locks.Open(filepath.Join(dir, "pool"), locks.Options{Slots: 2, Persistence: locks.None})
	require.NoError(t, err)
	defer func() { require.NoError(t, pool.Close()) }()
	me, err := pool.Attach("me")
	require.NoError(t, err)
	inC, err := Flock.Open(arena, filepath.Join(dir, "flock"), 0, 0)
	require.NoError(t, err)

	arena.Enter(Stop)
	for name, loop := range map[string]Handle{"Go": Pmlock(arena, me.Mutex(0)), "C": inC} {
		var timed, untimed, want Tally
		require.NoError(t, loop.Run(Pass{Timed: true}, &timed))
		require.NoError(t, loop.Run(Pass{}, &untimed))
		want.Passages[Stop] = 1
		assert.True(t, want == untimed, "%s counts the passage, and no wait", name)
		want.Waits.record(timed.Waits.Worst)
		assert.True(t, want == timed, "%s puts the wait in the right bucket", name)
		assert.EqualValues(t, 2, arena.TakeCount(), name)

		for _, asleep := range []bool{false, true} {
			start := time.Now()
			require.NoError(t, loop.Run(Pass{Section: PeriodOf(2*time.Millisecond, asleep)}, &untimed))
			assert.Greater(t, time.Since(start), time.Millisecond, "%s stays for the section", name)
		}
		arena.TakeCount()
	}
}
