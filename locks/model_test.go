package locks

import (
	"context"
	"flag"
	"maps"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

const (
	modelSlots   = 3
	modelMutexes = 2
)

// actor is a process. It may attach many times, always under one name.
type actor struct {
	name string
	me   *Participant // nil while it is not attached
}

// section is all that there is to know about a mutex.
type section struct {
	holder      *actor
	running     bool // the holder has been granted it since it last attached
	interrupted bool
	previous    string
	sequence    uint64
}

// interrupt passes the section on unfinished.
func (s *section) interrupt() {
	*s = section{interrupted: true, previous: s.holder.name, sequence: s.sequence}
}

// model runs each call on a pool and on a few variables, and compares the two.
type model struct {
	pool     *Pool
	actors   []*actor
	sections [modelMutexes]section
}

func TestAgainstAModel(t *testing.T) {
	if seed := flag.Lookup("rapid.seed"); seed.Value.String() == "0" {
		require.NoError(t, seed.Value.Set("1"))
	}
	path := newPath(t)
	rapid.Check(t, func(t *rapid.T) {
		m := &model{actors: []*actor{{name: "a"}, {name: "b"}, {name: "c"}, {}, {}}}
		var err error
		m.pool, err = Open(path, Options{
			Slots: modelSlots, Mutexes: modelMutexes, StrictFIFO: true, EmulatePmem: true,
			Persistence: rapid.SampledFrom(everySetting).Draw(t, "persistence"),
		})
		require.NoError(t, err)
		defer func() { _, _ = m.pool.Close(), os.Remove(path) }()
		t.Repeat(map[string]func(*rapid.T){
			"attach": m.attach, "lock": m.lock, "lock too": m.lock, "unlock": m.unlock, "close": m.close,
			"release": m.release, "restart all": m.restart, "": m.compare,
		})
	})
}

func (m *model) attached(t *rapid.T) *actor {
	live := slices.DeleteFunc(slices.Clone(m.actors), func(a *actor) bool { return a.me == nil })
	if len(live) == 0 {
		t.Skip("nobody is attached")
	}
	return live[rapid.IntRange(0, len(live)-1).Draw(t, "attached actor")]
}

func (m *model) mutex(t *rapid.T) (int, *section) {
	index := rapid.IntRange(0, modelMutexes-1).Draw(t, "mutex")
	return index, &m.sections[index]
}

func (m *model) attach(t *rapid.T) {
	a := m.actors[rapid.IntRange(0, len(m.actors)-1).Draw(t, "actor")]
	if a.me != nil && a.name == "" {
		t.Skip("it is attached")
	}
	seated := map[*actor]bool{}
	for _, other := range m.actors {
		seated[other] = other.me != nil || slices.ContainsFunc(m.sections[:], func(s section) bool {
			return s.holder == other || s.interrupted && other.name != "" && s.previous == other.name
		})
	}
	maps.DeleteFunc(seated, func(_ *actor, has bool) bool { return !has })
	me, err := m.pool.Attach(a.name)
	switch {
	case a.me != nil:
		require.ErrorIs(t, err, ErrNameInUse)
	case !seated[a] && len(seated) == modelSlots:
		require.ErrorIs(t, err, ErrNoSlots)
	default:
		require.NoError(t, err)
		a.me = me
	}
}

func (m *model) lock(t *rapid.T) {
	a := m.attached(t)
	index, s := m.mutex(t)
	mu := a.me.Mutex(index)
	switch {
	case s.holder == nil:
		token := tokenAfter(m.pool, s.sequence)
		require.Equal(t, Grant{Interrupted: s.interrupted, Previous: s.previous, Sequence: token}, lock(t, mu))
		*s = section{holder: a, running: true, sequence: token}
	case s.holder == a && !s.running:
		require.Equal(t, Grant{Interrupted: true, Previous: a.name, Sequence: s.sequence}, lock(t, mu))
		s.running = true
	case rapid.Bool().Draw(t, "try"):
		require.ErrorIs(t, second(mu.TryLock()), ErrBusy)
	default:
		require.ErrorIs(t, giveUp(mu), context.Canceled)
	}
}

func (m *model) unlock(t *rapid.T) {
	a := m.attached(t)
	index, s := m.mutex(t)
	switch mu := a.me.Mutex(index); {
	case s.holder != a || !s.running:
		require.ErrorIs(t, mu.Unlock(), ErrNotHeld)
	case rapid.Bool().Draw(t, "abandon"):
		require.NoError(t, mu.Abandon())
		s.interrupt()
	default:
		require.NoError(t, mu.Unlock())
		*s = section{sequence: s.sequence}
	}
}

func (m *model) close(t *rapid.T) {
	a := m.attached(t)
	require.NoError(t, a.me.Close())
	m.died(a)
}

func (m *model) died(a *actor) {
	a.me = nil
	for index := range m.sections {
		if s := &m.sections[index]; s.holder == a && a.name == "" {
			s.interrupt()
		} else if s.holder == a {
			s.running = false
		}
	}
}

func (m *model) release(t *rapid.T) {
	index, s := m.mutex(t)
	switch {
	case s.holder == nil && s.interrupted && s.previous == "":
		t.Skip("a waiter may or may not have taken over yet")
	case s.holder == nil:
		require.ErrorIs(t, m.pool.Release(index), ErrNotHeld)
	case s.running:
		require.ErrorIs(t, m.pool.Release(index), ErrBusy)
	default:
		require.NoError(t, m.pool.Release(index))
		s.interrupt()
	}
}

func (m *model) restart(t *rapid.T) {
	if rapid.IntRange(0, 3).Draw(t, "seldom") != 3 {
		t.Skip("let more happen first")
	}
	require.NoError(t, m.pool.Close())
	for _, a := range m.actors {
		m.died(a)
	}
	require.NoError(t, Check(m.pool.path))
	if rapid.Bool().Draw(t, "repair") {
		require.NoError(t, Repair(m.pool.path, RepairOptions{}))
	}
	p, err := Open(m.pool.path, m.pool.options)
	require.NoError(t, err)
	m.pool = p
}

func (m *model) compare(t *rapid.T) {
	kept := map[*actor][]int{}
	for index, got := range status(t, m.pool).Mutexes {
		s := m.sections[index]
		require.Equal(t, s.sequence, got.Sequence)
		if s.holder == nil {
			require.True(t, got.Holder == nil || got.Holder.Name == "" && !got.Holder.Alive, "held by %+v", got.Holder)
			require.Equal(t, s.interrupted, got.Interrupted)
			require.Equal(t, s.previous, got.Previous)
			continue
		}
		require.NotNil(t, got.Holder)
		require.Equal(t, s.holder.name, got.Holder.Name)
		require.Equal(t, s.running, got.Holder.Alive)
		if !s.running {
			kept[s.holder] = append(kept[s.holder], index)
		}
	}
	for _, a := range m.actors {
		if a.me != nil {
			require.Equal(t, kept[a], a.me.Interrupted())
		}
	}
}
