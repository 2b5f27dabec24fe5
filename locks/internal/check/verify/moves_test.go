//go:build sim

package verify

import (
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

var (
	allowedMoves = wait.Moves()
	movesMade    sync.Map // of wait.Move, in any scenario
)

// moved holds a request to the tables of package wait.
func (v *client) moved(move wait.Move) {
	if !slices.Contains(allowedMoves, move) {
		v.p.Failf("states: p%d moves from %s to %s", v.p.ID, move.From, move.To)
	}
	if _, known := movesMade.Load(move); !known {
		movesMade.Store(move, nil)
	}
}

// A move that is never made is needless, or the scenarios are too weak.
func TestEveryMoveOfARequestIsMade(t *testing.T) {
	t.Parallel()
	missing := wait.Moves()
	for _, e := range entries() {
		if len(missing) == 0 || e.seeds == 0 || !strings.HasPrefix(e.scenario.Name, "wait-everything") {
			continue
		}
		report(t, sim.Sample(e.scenario, 1, e.seeds))
		missing = slices.DeleteFunc(missing, func(move wait.Move) bool {
			_, made := movesMade.Load(move)
			return made
		})
	}
	assert.Empty(t, missing)
}
