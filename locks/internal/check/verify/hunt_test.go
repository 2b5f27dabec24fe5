//go:build sim

package verify

import (
	"encoding/json"
	"flag"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/sim"
)

// Most of a hunt goes on scenarios that cannot show the change. So a file says which one
// caught each change the last time. That decides only what is tried first.
const catchersFile = "testdata/catchers.json"

var (
	record     = flag.Bool("record", false, "note in "+catchersFile+" which scenario catches each barrier and fault")
	catchersMu sync.Mutex
)

func catchers(t *testing.T) (byChange map[string]string) {
	raw, err := os.ReadFile(catchersFile)
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(raw, &byChange))
	return byChange
}

func noteCatcher(t *testing.T, change, scenario string) {
	if !*record {
		return
	}
	catchersMu.Lock()
	defer catchersMu.Unlock()
	byChange := catchers(t)
	byChange[change] = scenario
	raw, err := json.MarshalIndent(byChange, "", "\t")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(catchersFile+".new", append(raw, '\n'), 0o600))
	require.NoError(t, os.Rename(catchersFile+".new", catchersFile)) // other hunts are reading it
}

// hunt looks for a failure in the scenarios that TestScenarios passes, or in the
// first part of each.
func hunt(t *testing.T, change string, omit sim.Site, suits func(*sim.Scenario) bool) (sim.Result, bool) {
	var likely, rest catalog
	catcher := catchers(t)[change]
	for _, e := range entries() {
		switch e.scenario.Omit = omit; {
		case e.deep:
		case catcher != "" && strings.HasPrefix(e.scenario.Name, catcher):
			likely = append(likely, e)
		case suits(e.scenario):
			rest = append(rest, e)
		}
	}
	if r, caught := likely.firstFailure(); caught {
		return r, true
	}
	return rest.firstFailure()
}

// firstFailure gives each scenario a little time, and then more and more.
func (c catalog) firstFailure() (sim.Result, bool) {
	const mostSteps = 20_000_000
	done := make([]bool, len(c))
	for share := 256; share >= 1 && slices.Contains(done, false); share /= 4 {
		if len(c) == 1 {
			share = 1
		}
		for n, e := range c {
			if done[n] {
				continue
			}
			seeds := max(e.seeds/max(share/16, 1), 1)
			r := e.run(mostSteps/share, *seed, seeds)
			if r.Outcome == sim.Failed {
				return r, true
			}
			done[n] = r.Outcome == sim.Finished || seeds == e.seeds
		}
	}
	return sim.Result{}, false
}
