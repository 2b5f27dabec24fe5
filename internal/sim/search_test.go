//go:build sim

package sim_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

// lostUpdate fails if both increments of x overlap, which takes one preemption.
func lostUpdate() *sim.Scenario {
	increment := func(m *mem.Mem) uint64 { m.Store(x, m.Load(x)+1); return 0 }
	s, _ := litmus(sim.Budget{}, []program{increment, increment}, func(w *sim.World, _ []uint64) string {
		if w.Word(x) != 2 {
			w.Failf("lost update")
		}
		return ""
	})
	return s
}

func TestAFailureReplays(t *testing.T) {
	torn, _ := litmus(sim.Budget{PowerLosses: 1},
		[]program{func(m *mem.Mem) uint64 { m.Store(x, 1); m.Store(y, 1); return 0 }},
		func(w *sim.World, _ []uint64) string {
			if w.Word(y) > w.Word(x) {
				w.Failf("torn")
			}
			return ""
		})
	for want, s := range map[string]*sim.Scenario{"sim/search_test.go": lostUpdate(), "line 0 loses its last 1 of 1 stores": torn} {
		for _, r := range []sim.Result{sim.Search(s, 1e4), sim.Sample(s, 1, 1e5)} {
			require.Equal(t, sim.Failed, r.Outcome)
			failure, story, err := sim.Replay(s, r.Schedule, false)
			require.NoError(t, err)
			assert.Equal(t, r.Failure, failure)
			assert.Contains(t, story, want)
		}
	}
}

func TestABadScheduleIsRefused(t *testing.T) {
	for _, schedule := range []string{"s9", "c1", "p.1", "s1x999", "hello", "seed=x"} {
		_, _, err := sim.Replay(lostUpdate(), schedule, false)
		assert.Error(t, err, schedule)
	}
}

func TestThePreemptionBoundIsExact(t *testing.T) {
	s := lostUpdate()
	s.Budget.Preemptions = 0
	assert.Equal(t, sim.Finished, sim.Search(s, 1e4).Outcome)
	s.Budget.Preemptions = 1
	assert.Equal(t, sim.Failed, sim.Search(s, 1e4).Outcome)
}

func TestASpentBudgetIsNotAFinishedSearch(t *testing.T) {
	assert.Equal(t, sim.OutOfBudget, sim.Search(lostUpdate(), 3).Outcome)
}

func TestWaitingForEverFails(t *testing.T) {
	for want, stuck := range map[string]program{
		"deadlock": func(m *mem.Mem) uint64 { m.Arm(x, 1); m.Await(x, 1); return 0 },
		"livelock": func(m *mem.Mem) uint64 {
			for m.Load(x) == 0 { //nolint:revive // the empty loop is the point
			}
			return 0
		},
	} {
		s, _ := litmus(sim.Budget{}, []program{stuck}, func(*sim.World, []uint64) string { return "" })
		assert.Contains(t, sim.Search(s, 1e6).Failure, want)
	}
}
