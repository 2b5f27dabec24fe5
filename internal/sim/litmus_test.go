//go:build sim

package sim_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
)

// x and x2 share a line. y and z have their own.
const (
	x, x2, y, z mem.Addr = 0, 1, mem.Line, 2 * mem.Line
	step                 = mem.Step
)

type program func(m *mem.Mem) uint64

// litmus runs each program at most once: a crash or power loss ends it. see turns
// a final state into text, and the set of all such texts comes back.
func litmus(budget sim.Budget, programs []program, see func(w *sim.World, results []uint64) string) (*sim.Scenario, map[string]bool) {
	var ghosts sim.Ghosts
	started, results := ghosts.Array(len(programs)), ghosts.Array(len(programs))
	seen := map[string]bool{}
	budget.Preemptions = sim.Unbounded
	return &sim.Scenario{
		Name: "litmus", Procs: len(programs), Words: 3 * mem.Line, Ghosts: int(ghosts), Class: step, Budget: budget,
		Round: func(p *sim.Proc) {
			p.Idle("starts", func(w *sim.World) bool { return w.Get(started.Of(p.ID)) == 0 },
				func(w *sim.World) uint64 { w.Set(started.Of(p.ID), 1); return 0 })
			result := programs[p.ID-1](p.Mem)
			p.Do("ends", func(w *sim.World) uint64 { w.Set(results.Of(p.ID), result); return 0 })
		},
		OnPowerLoss: func(w *sim.World) {
			for p := range mem.ID(len(programs)) {
				w.Set(started.Of(p+1), 1)
			}
		},
		AtEnd: func(w *sim.World) {
			var values []uint64
			for p := range mem.ID(len(programs)) {
				values = append(values, w.Get(results.Of(p+1)))
			}
			seen[see(w, values)] = true
		},
	}, seen
}

// agree requires both ways of running to find exactly the allowed outcomes.
func agree(t *testing.T, s *sim.Scenario, seen map[string]bool, allowed []string) {
	require.Equal(t, sim.Finished, sim.Search(s, 1e6).Outcome)
	assert.ElementsMatch(t, allowed, slices.Collect(maps.Keys(seen)))
	clear(seen)
	require.Equal(t, sim.Sampled, sim.Sample(s, 1, 2000).Outcome)
	assert.Subset(t, allowed, slices.Collect(maps.Keys(seen)))
}

func TestVisibility(t *testing.T) {
	plain, locked := (*mem.Mem).StoreRelease, (*mem.Mem).Store
	buffering := func(store func(*mem.Mem, mem.Addr, uint64)) []program {
		return []program{
			func(m *mem.Mem) uint64 { store(m, x, 1); return m.Load(y) },
			func(m *mem.Mem) uint64 { store(m, y, 1); return m.Load(x) },
		}
	}
	for name, c := range map[string]struct {
		programs []program
		allowed  []string
	}{
		"a load passes a plain store":   {buffering(plain), []string{"[0 0]", "[0 1]", "[1 0]", "[1 1]"}},
		"no load passes a locked store": {buffering(locked), []string{"[0 1]", "[1 0]", "[1 1]"}},
		"no load passes a CAS that fails": {
			buffering(func(m *mem.Mem, a mem.Addr, v uint64) { plain(m, a, v); m.CAS(z, 7, 8) }),
			[]string{"[0 1]", "[1 0]", "[1 1]"},
		},
		"stores are seen in order": {[]program{
			func(m *mem.Mem) uint64 { plain(m, x, 1); plain(m, y, 1); return 0 },
			func(m *mem.Mem) uint64 { return 10*m.Load(y) + m.Load(x) },
		}, []string{"[0 0]", "[0 1]", "[0 11]"}},
		"a process sees its own store": {[]program{
			func(m *mem.Mem) uint64 { plain(m, x, 1); plain(m, x, 2); return m.Load(x) },
		}, []string{"[2]"}},
		"a swap is atomic": {[]program{
			func(m *mem.Mem) uint64 { return m.Swap(x, 1) },
			func(m *mem.Mem) uint64 { return m.Swap(x, 2) },
		}, []string{"[0 1]", "[2 0]"}},
	} {
		t.Run(name, func(t *testing.T) {
			s, seen := litmus(sim.Budget{Delays: 2}, c.programs, func(_ *sim.World, r []uint64) string { return fmt.Sprint(r) })
			agree(t, s, seen, c.allowed)
		})
	}
}

func TestPersistence(t *testing.T) {
	ordered, unordered := []string{"00", "10", "11"}, []string{"00", "01", "10", "11"}
	// Each case stores 1 to x and then, perhaps in another process, to second.
	between := func(middle func(m *mem.Mem)) []program {
		return []program{func(m *mem.Mem) uint64 { m.StoreRelease(x, 1); middle(m); m.StoreRelease(y, 1); return 0 }}
	}
	barrier := func(m *mem.Mem) { m.Flush(step, x); m.Fence(step) }
	relay := func(reader func(m *mem.Mem)) []program {
		return []program{
			func(m *mem.Mem) uint64 { m.Store(x, 1); barrier(m); return 0 },
			func(m *mem.Mem) uint64 { v := m.Load(x); reader(m); m.StoreRelease(y, v); return 0 },
		}
	}
	for name, c := range map[string]struct {
		programs []program
		second   mem.Addr
		allowed  []string
	}{
		"two lines have no order": {between(func(*mem.Mem) {}), y, unordered},
		"one line persists in order": {
			[]program{func(m *mem.Mem) uint64 { m.StoreRelease(x, 1); m.StoreRelease(x2, 1); return 0 }}, x2, ordered,
		},
		"a flush and a fence give order":   {between(barrier), y, ordered},
		"a flush alone does not":           {between(func(m *mem.Mem) { m.Flush(step, x) }), y, unordered},
		"a fence alone does not":           {between(func(m *mem.Mem) { m.Fence(step) }), y, unordered},
		"a flush of another line does not": {between(func(m *mem.Mem) { m.Flush(step, z); m.Fence(step) }), y, unordered},
		"a flush covers its whole line":    {between(func(m *mem.Mem) { m.Flush(step, x2); m.Fence(step) }), y, ordered},
		"a locked instruction is no fence": {between(func(m *mem.Mem) { m.Flush(step, x); m.Swap(z, 1) }), y, unordered},
		"a flush misses later stores": {
			[]program{func(m *mem.Mem) uint64 {
				m.Flush(step, x)
				m.StoreRelease(x, 1)
				m.Fence(step)
				m.Store(y, 1)
				return 0
			}}, y, unordered,
		},
		"an effect can outlive its cause": {relay(func(*mem.Mem) {}), y, unordered},
		"unless the reader flushes":       {relay(barrier), y, ordered},
		"one's fence does not complete another's flush": {[]program{
			func(m *mem.Mem) uint64 { m.Store(x, 1); m.Flush(step, x); m.StoreRelease(z, 1); return 0 },
			func(m *mem.Mem) uint64 { v := m.Load(z); m.Flush(step, z); m.Fence(step); m.Store(y, v); return 0 },
		}, y, unordered},
	} {
		t.Run(name, func(t *testing.T) {
			s, seen := litmus(sim.Budget{Crashes: 1, PowerLosses: 1, Delays: 1}, c.programs,
				func(w *sim.World, _ []uint64) string { return fmt.Sprintf("%d%d", w.Word(x), w.Word(c.second)) })
			agree(t, s, seen, c.allowed)
		})
	}
}

func TestACrashLosesNoStore(t *testing.T) {
	var ghosts sim.Ghosts
	issued := ghosts.Array(3) + 2 // after litmus's own
	s, seen := litmus(sim.Budget{Crashes: 1, Delays: 1},
		[]program{func(m *mem.Mem) uint64 { m.StoreRelease(x, 1); return m.Load(y) }},
		func(w *sim.World, _ []uint64) string { return fmt.Sprint(w.Get(issued), w.Word(x)) })
	s.Ghosts = int(ghosts)
	s.OnOp = func(w *sim.World, _ mem.ID, _ mem.Op, _ uint64) { w.Set(issued, 1) }
	agree(t, s, seen, []string{"0 0", "1 1"})
}
