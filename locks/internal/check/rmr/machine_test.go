//go:build sim

package rmr

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
)

// toy is a program in the place of a lock.
type toy struct {
	alone
	enter, exit func(m *mem.Mem, i mem.ID)
}

func (t toy) Enter(m *mem.Mem, i mem.ID) bool {
	t.enter(m, i)
	return true
}

func (t toy) Exit(m *mem.Mem, i mem.ID) {
	if t.exit != nil {
		t.exit(m, i)
	}
}

const shared mem.Addr = 0

var (
	twoSlots = Setup{Kind: Core, Slots: 2}.subject()
	homes    = twoSlots.layout.Homes
)

func (t toy) run(script func(m *machine, a, b *process)) (r Result, err error) {
	s := subject{lock: t, layout: twoSlots.layout}
	err = s.run(&r, []mem.ID{1, 2}, 0, func(m *machine) { script(m, m.procs[0], m.procs[1]) })
	return r, err
}

func (m *machine) finish(p *process) { m.hurry(p, func() bool { return p.wanted == 0 }) }

func TestOneProcessPaysByTheRules(t *testing.T) {
	own, other := homes.At(1), homes.At(2)
	for name, c := range map[string]struct {
		program func(m *mem.Mem)
		cc, dsm int
	}{
		"a second read is cached": {func(m *mem.Mem) { m.Load(shared); m.Load(shared) }, 1, 2},
		"words share no line":     {func(m *mem.Mem) { m.Load(shared); m.Load(shared + 1) }, 2, 2},
		"its own words":           {func(m *mem.Mem) { m.Load(own); m.Store(other-1, 1) }, 2, 0},
		"the words around them":   {func(m *mem.Mem) { m.Load(own - 1); m.Load(other); m.Load(homes.At(3)) }, 3, 3},
		"every write":             {func(m *mem.Mem) { m.Store(shared, 1); m.StoreRelease(shared, 1); m.Swap(shared, 1) }, 3, 3},
		"a failed CAS":            {func(m *mem.Mem) { m.CAS(shared, 7, 8) }, 1, 1},
		"a write fetches no copy": {func(m *mem.Mem) { m.Store(shared, 1); m.Load(shared) }, 2, 2},
		"a write keeps its copy":  {func(m *mem.Mem) { m.Load(shared); m.Store(shared, 1); m.Load(shared) }, 2, 3},
		"a ring":                  {func(m *mem.Mem) { m.Ring(other, 1) }, 2, 2},
		"flushes and fences":      {func(m *mem.Mem) { m.Flush(mem.Header, shared); m.Fence(mem.Header) }, 0, 0},
	} {
		r, err := toy{enter: func(m *mem.Mem, _ mem.ID) { c.program(m) }}.run(func(m *machine, a, _ *process) { m.ask(1, a) })
		require.NoError(t, err, name)
		want := Cost{CC: c.cc, DSM: c.dsm}
		assert.Equal(t, Stats{Count: 1, Worst: want, Total: want, Level: 1}, r.Passages, name)
	}
}

func TestWhatEmptiesACache(t *testing.T) {
	program := toy{enter: func(m *mem.Mem, i mem.ID) {
		if i == 1 {
			m.Load(shared)
		} else {
			m.CAS(shared, 7, 8)
		}
	}}
	_, err := program.run(func(m *machine, reader, writer *process) {
		misses := func(p *process) int {
			m.ask(1, p)
			m.finish(p)
			return p.request.CC
		}
		assert.Equal(t, 1, misses(reader), "cold")
		assert.Equal(t, 0, misses(reader), "a cache outlives a passage")
		misses(writer)
		assert.Equal(t, 1, misses(reader), "after another's CAS, though it failed")
		m.crash(writer)
		assert.Equal(t, 0, misses(reader), "after another's crash")
		m.crash(reader)
		assert.Equal(t, 1, misses(reader), "after its own crash")
	})
	require.NoError(t, err)
}

// baton makes process 1 wait until process 2 has left, which first rings amiss.
func baton(bell mem.Addr) toy {
	return toy{
		enter: func(m *mem.Mem, i mem.ID) {
			if i == 1 {
				m.Arm(bell, 1)
				m.Await(bell, 1)
			}
		},
		exit: func(m *mem.Mem, i mem.ID) {
			if i == 2 {
				m.Ring(bell, 9)
				m.Ring(bell, 1)
			}
		},
	}
}

func waitThenRing(m *machine, a, b *process) {
	m.ask(1, a, b)
	m.settle(a)
}

func TestWaitsAndCrashedPassagesArePaidFor(t *testing.T) {
	r, err := baton(homes.At(1)).run(func(m *machine, a, b *process) {
		waitThenRing(m, a, b)
		m.crash(a)
		m.settle(a)
		m.finish(a)
		assert.Equal(t, Cost{CC: 6}, a.request, "twice an Arm and two reads")
	})
	require.NoError(t, err)
	assert.Equal(t, Stats{Count: 3, Worst: Cost{4, 4}, Total: Cost{10, 4}, Level: 1}, r.Passages)
}

func TestAftermathStartsWhenOlderRequestsAreSatisfied(t *testing.T) {
	r, err := toy{enter: func(m *mem.Mem, _ mem.ID) { m.Load(shared) }}.run(func(m *machine, a, b *process) {
		m.ask(1, a, b)
		m.finish(b) // before the failure
		m.step(a)
		m.crash(a)
		m.ask(1, b)
		m.step(b) // begins inside the interval
		m.finish(a)
		m.finish(b)
		assert.Zero(t, m.result.Aftermath.Count)
		m.ask(2, b)
	})
	require.NoError(t, err)
	assert.Equal(t, 2, r.Aftermath.Count)
}

func TestBrokenLocksFailTheRun(t *testing.T) {
	nothing := toy{enter: func(m *mem.Mem, _ mem.ID) { m.Load(shared) }}
	_, err := nothing.run(func(m *machine, a, b *process) {
		m.ask(1, a, b)
		m.settle(a, b)
	})
	require.ErrorContains(t, err, "mutual exclusion")

	_, err = nothing.run(func(m *machine, a, b *process) {
		m.ask(1, a, b)
		m.settle(a)
		m.crash(a)
		m.settle(b)
	})
	require.ErrorContains(t, err, "mutual exclusion", "entry before a dead holder's re-entry")

	_, err = baton(shared).run(func(m *machine, a, b *process) {
		waitThenRing(m, a, b)
		m.finish(b)
		m.finish(a)
	})
	require.ErrorContains(t, err, "remote word")

	_, err = baton(homes.At(1)).run(func(m *machine, a, _ *process) { m.ask(1, a) })
	require.ErrorContains(t, err, "deadlock")

	_, err = toy{enter: func(m *mem.Mem, _ mem.ID) {
		for m.Load(shared) == 0 {
			continue
		}
	}}.run(func(m *machine, a, _ *process) { m.ask(1, a) })
	require.ErrorContains(t, err, "livelock")
}
