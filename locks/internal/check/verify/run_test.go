//go:build sim

package verify

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/sim"
)

var (
	replay = flag.String("replay", "", "run one execution again: SCENARIO:SCHEDULE, from a failure")
	full   = flag.Bool("full", false, "with -replay, print every step")
	omit   = flag.String("omit", "", "with -replay, take out the flush or fence at PACKAGE/FILE:LINE")
	soak   = flag.Duration("soak", 0, "run the deep searches, and then random executions for this long")
	seed   = flag.Uint64("seed", 1, "the first seed of random executions")
)

var maxSteps = flag.Int("steps", 10_000_000_000, "a search that needs more steps than this fails")

func (e entry) run(steps int, firstSeed uint64, seeds int) sim.Result {
	if e.seeds != 0 {
		return sim.Sample(e.scenario, firstSeed, seeds)
	}
	return sim.Search(e.scenario, steps)
}

// explain returns a failure's reason, its trace, and the command that replays it.
func explain(r sim.Result) string {
	_, story, err := sim.Replay(r.Scenario, r.Schedule, false)
	if err != nil {
		story = err.Error() + "\n"
	}
	command := fmt.Sprintf("go test -tags sim ./locks/internal/check/verify -run TestReplay -replay %s:%s", r.Scenario.Name, r.Schedule)
	if r.Scenario.Omit.Line != 0 {
		command += fmt.Sprint(" -omit ", r.Scenario.Omit)
	}
	return fmt.Sprintf("%s\n\n%s\nReplay (add -full for every step):\n  %s", r.Failure, story, command)
}

// report prints a run's bounds and outcome, and fails unless it is clean.
func report(t *testing.T, r sim.Result) {
	t.Helper()
	fmt.Println(r)
	if r.Outcome == sim.Failed {
		t.Fatal(explain(r))
	}
	require.NotEqual(t, sim.OutOfBudget, r.Outcome, "the search did not finish, so it shows nothing")
}

// shortSteps is the length of the searches that -short finishes. It skips the rest.
const shortSteps = 1_000_000

func TestScenarios(t *testing.T) {
	steps := *maxSteps
	if testing.Short() {
		steps = shortSteps
	}
	for _, e := range entries() {
		if !e.deep {
			t.Run(e.scenario.Name, func(t *testing.T) {
				t.Parallel()
				r := e.run(steps, *seed, e.seeds)
				if testing.Short() && r.Outcome == sim.OutOfBudget {
					fmt.Println(e.scenario.Name + ": skipped; make test-sim finishes it")
					t.SkipNow()
				}
				report(t, r)
			})
		}
	}
}

// Each of these executions is too rare for a scenario's usual seeds.
func TestRareExecutions(t *testing.T) {
	for name, seed := range map[string]uint64{
		"read-everything/5x4/c10-p2-random":             1798722855000256, // a paused sleeper among several that need a driver
		"group-everything-holder-only/3x5/c8-p3-random": 1798722855000377, // a leader that has inherited a rollback
	} {
		all := entries()
		n := slices.IndexFunc(all, func(e entry) bool { return e.scenario.Name == name })
		require.NotEqual(t, -1, n, name)
		report(t, all[n].run(0, seed, 1))
	}
}

func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("run make soak")
	}
	var random []entry
	for _, e := range entries() {
		if e.seeds != 0 {
			random = append(random, e)
		} else if e.deep {
			t.Run(e.scenario.Name, func(t *testing.T) {
				t.Parallel()
				report(t, e.run(*maxSteps, 0, 0))
			})
		}
	}
	for _, e := range random {
		t.Run(e.scenario.Name, func(t *testing.T) {
			t.Parallel()
			total := sim.Result{Scenario: e.scenario, Outcome: sim.Sampled}
			for start := time.Now(); time.Since(start) < *soak/time.Duration(len(random)) && total.Failure == ""; {
				r := e.run(0, *seed+uint64(total.Executions), e.seeds)
				r.Executions, r.Steps = r.Executions+total.Executions, r.Steps+total.Steps
				total = r
			}
			report(t, total)
		})
	}
}

func TestReplay(t *testing.T) {
	if *replay == "" {
		t.Skip("needs -replay")
	}
	name, schedule, _ := strings.Cut(*replay, ":")
	for _, e := range entries() {
		if e.scenario.Name != name {
			continue
		}
		if *omit != "" {
			_, err := fmt.Sscan(strings.Replace(*omit, ":", " ", 1), &e.scenario.Omit.File, &e.scenario.Omit.Line)
			require.NoError(t, err, "-omit takes PACKAGE/FILE:LINE")
		}
		failure, story, err := sim.Replay(e.scenario, schedule, *full)
		fmt.Fprint(os.Stdout, story)
		require.NoError(t, err)
		require.Empty(t, failure)
		return
	}
	t.Fatalf("there is no scenario %q; copy the name from a failure", name)
}
