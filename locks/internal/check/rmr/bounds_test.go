//go:build sim

package rmr

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
)

// The constants behind the O's. The tests also show baselines exceeding them.
var (
	quiet    = Cost{CC: 35, DSM: 17} // a passage without failures
	perLevel = Cost{CC: 48, DSM: 22} // a passage, for each level that it reaches
	perPort  = Cost{CC: 65, DSM: 45} // any passage, for each of the k ports of a queue
	perCrash = Cost{CC: 18, DSM: 4}  // a restart outside the core
)

func (c Cost) times(n int) Cost { return Cost{CC: c.CC * n, DSM: c.DSM * n} }

func within(t *testing.T, s Stats, bound Cost, what ...any) {
	t.Helper()
	require.NotZero(t, s.Count, what...)
	assert.LessOrEqual(t, s.Worst.CC, bound.CC, what...)
	assert.LessOrEqual(t, s.Worst.DSM, bound.DSM, what...)
}

func beyond(t *testing.T, s Stats, bound Cost, what ...any) {
	t.Helper()
	assert.Greater(t, s.Worst.CC, bound.CC, what...)
	assert.Greater(t, s.Worst.DSM, bound.DSM, what...)
}

// must returns a function that unwraps an experiment's result.
func must(t *testing.T) func(Result, error) Result {
	return func(r Result, err error) Result {
		t.Helper()
		require.NoError(t, err)
		return r
	}
}

func shipped(kind Kind, slots int) Setup { return Setup{Kind: kind, Slots: slots, Seeds: 1} }

func raised(kind Kind) Setup { return Setup{Kind: kind, Slots: 1024, Levels: 16, Seeds: 1} }

func triangle(x int) int { return x * (x - 1) / 2 }

func TestNoFailuresCostAConstant(t *testing.T) {
	ok := must(t)
	for _, n := range []int{2, 5, 32, 256} {
		r := ok(shipped(Adaptive, n).Quiet())
		assert.Equal(t, quiet, r.Passages.Worst, "n = %d", n)
		assert.Equal(t, 1, r.Passages.Level, "n = %d", n)
	}
	for _, kind := range []Kind{Core, Tournament} {
		beyond(t, ok(shipped(kind, 8).Quiet()).Passages, quiet, kind)
	}
}

func TestTheCoreCostsItsHeightWithoutFailures(t *testing.T) {
	ok := must(t)
	perTier := ok(shipped(Core, 2).Quiet()).Passages.Worst
	const n, tiers = 64, 3
	within(t, ok(shipped(Core, n).Quiet()).Passages, perTier.times(tiers))
	beyond(t, ok(shipped(Tournament, n).Quiet()).Passages, perTier.times(tiers))
}

func TestCostFollowsTheRootOfTheFailures(t *testing.T) {
	ok := must(t)
	for x := 1; x <= 16; x++ {
		r := ok(raised(Adaptive).Escalation(x))
		assert.Equal(t, x, r.Passages.Level)
		assert.Equal(t, triangle(x), r.Singles)
		assert.Equal(t, triangle(x), r.Unsafe)
		within(t, r.Passages, perLevel.times(x), "level %d", x)
		beyond(t, r.Passages, perLevel.times(x/2), "one passage should pay for all %d levels", x)
	}
	beyond(t, ok(raised(OneLevel).Escalation(2)).Passages, perLevel.times(2), "one failure leads into the core")
	for _, kind := range []Kind{Core, Tournament} {
		beyond(t, ok(raised(kind).Escalation(1)).Passages, perLevel, kind)
	}
}

func TestFewerFailuresDoNotReachALevel(t *testing.T) {
	for x := 2; x <= 6; x++ {
		setup := raised(Adaptive)
		setup.Seeds = 4
		r := must(t)(setup.Scattered(6, triangle(x)-1))
		assert.Equal(t, triangle(x)-1, r.Unsafe)
		assert.Less(t, r.Passages.Level, x)
		within(t, r.Passages, perLevel.times(x-1), "below level %d", x)
	}
}

func TestUnlimitedFailuresCostTheCoresArity(t *testing.T) {
	ok := must(t)
	bound := func(n int) Cost { return perPort.times(int(core.Ports(mem.ID(n)))) }
	for _, n := range []int{4, 27, 64} {
		r := ok(shipped(Adaptive, n).Unlimited())
		assert.Equal(t, int(core.Ports(mem.ID(n)))+1, r.Passages.Level, "the core, n = %d", n)
		assert.GreaterOrEqual(t, r.Repairs, n)
		within(t, r.Passages, bound(n), "n = %d", n)
	}
	endless := Setup{Kind: Adaptive, Slots: 27, Levels: 27, Seeds: 1}
	beyond(t, ok(endless.Unlimited()).Passages, bound(27), "with no core to end the recursion")
}

func TestAWaiterDoesNotPayForItsNeighboursRestarts(t *testing.T) {
	for _, kind := range []Kind{Adaptive, Core, Tournament, Filter} {
		few := must(t)(shipped(kind, 8).Neighbour(2)).Passages.Worst
		within(t, must(t)(shipped(kind, 8).Neighbour(50)).Passages, few, kind)
	}
}

func TestEachBatchAddsOneLevel(t *testing.T) {
	ok := must(t)
	for _, systemWide := range []bool{false, true} {
		for _, c := range []struct{ batches, x int }{{1, 1}, {2, 1}, {5, 1}, {1, 4}, {3, 5}} {
			r := ok(raised(Adaptive).Batches(c.batches, c.x, systemWide))
			assert.Equal(t, c.batches, r.Batches)
			assert.Equal(t, triangle(c.x), r.Singles)
			assert.Equal(t, c.batches+c.x, r.Passages.Level)
			assert.Equal(t, 1, r.Rise)
			within(t, r.Passages, perLevel.times(c.batches+c.x), "%+v", c)
		}
		beyond(t, ok(raised(OneLevel).Batches(1, 1, systemWide)).Passages, perLevel.times(2))
	}
}

func TestRandomBatchesAddAtMostOneLevel(t *testing.T) {
	r := must(t)(raised(Adaptive).RandomBatches(24))
	assert.Greater(t, r.Batches, 20)
	assert.Greater(t, r.Passages.Level, 2)
	assert.Equal(t, 1, r.Rise)
	within(t, r.Passages, perLevel.times(r.Passages.Level))
}

func TestOwnCrashesAddToTheLevelAndDoNotMultiplyIt(t *testing.T) {
	ok := must(t)
	const crashes = 12
	for name, run := range map[string]func(s Setup, x, crashes int) (Result, error){
		"before Exit": Setup.CrashesInEnter,
		"in Exit":     func(s Setup, x, crashes int) (Result, error) { return s.CrashesInExit(x, crashes, false) },
	} {
		bound := func(kind Kind, x int) Cost {
			return ok(run(raised(kind), x, 0)).Watched.Worst.plus(perCrash.times(crashes))
		}
		for _, x := range []int{2, 10} {
			r := ok(run(raised(Adaptive), x, crashes))
			assert.Equal(t, x, r.Watched.Level)
			within(t, r.Watched, bound(Adaptive, x).plus(perLevel), "%s, level %d", name, x)
			assert.Greater(t, r.Watched.Worst.CC, perLevel.CC*x/2+crashes, "the crashes should cost something")
		}
		beyond(t, ok(run(raised(Untracked), 10, crashes)).Watched, bound(Untracked, 10).plus(perLevel), name)
	}
}

// The two ways in which an own crash costs more than a constant.
func TestOwnCrashesThatCostMore(t *testing.T) {
	ok := must(t)
	const crashes = 8
	for _, n := range []int{4, 256} {
		setup, k := shipped(Adaptive, n), int(core.Ports(mem.ID(n)))
		calm, r := ok(setup.CrashesInEnter(k+1, 0)).Watched.Worst, ok(setup.CrashesInEnter(k+1, crashes))
		assert.NotZero(t, r.Repairs)
		within(t, r.Watched, calm.plus(Cost{CC: 12, DSM: 12}.times(k*crashes)), "a repair each, n = %d", n)
		assert.Greater(t, r.Watched.Worst.DSM, calm.DSM+3*k*crashes, "a repair each, n = %d", n)
	}
	const x = 4
	r := ok(raised(Adaptive).CrashesInExit(x, crashes, true))
	within(t, r.Watched, perLevel.times(x*(crashes+1)), "a new acquisition each")
	beyond(t, r.Watched, perLevel.times(x).plus(perCrash.times(crashes)), "a new acquisition each")
}

func TestTheConstantReturnsAfterTheConsequenceInterval(t *testing.T) {
	ok := must(t)
	r := ok(shipped(Adaptive, 64).Subside(16))
	beyond(t, r.Passages, quiet.times(4))
	within(t, r.Aftermath, quiet)
	assert.Equal(t, 1, r.Aftermath.Level)
	for _, kind := range []Kind{Core, Tournament} {
		beyond(t, ok(shipped(kind, 64).Subside(16)).Aftermath, quiet, kind)
	}
}

func TestTheFilterStaysConstantByGivingUpExclusion(t *testing.T) {
	setup := shipped(Filter, 32)
	within(t, must(t)(setup.Unlimited()).Passages, quiet)

	strict := setup.subject()
	strict.weak = false
	err := strict.run(&Result{}, []mem.ID{1, 2}, 0, func(m *machine) {
		m.ask(1, m.procs...)
		m.escalate(m.procs, 1)
		m.settle(m.procs...)
	})
	require.ErrorContains(t, err, "mutual exclusion")
}

func TestRunsRepeatExactly(t *testing.T) {
	setup := shipped(Untracked, 8)
	assert.Equal(t, must(t)(setup.Unlimited()), must(t)(setup.Unlimited()))
}

func TestTooFewSlotsIsAnError(t *testing.T) {
	_, err := shipped(Adaptive, 4).Batches(2, 1, true)
	require.ErrorContains(t, err, "needs 7 slots")
}
