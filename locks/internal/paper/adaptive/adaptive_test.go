package adaptive_test

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

// sleeper waits on the futex, for so long that a lost wake-up is a hang.
type sleeper struct{}

func (sleeper) Wait(m *mem.Mem, b mem.Bell) bool {
	for expect := m.Listen(b.At); !m.Rung(b); expect = m.Listen(b.At) {
		m.Sleep(mem.Sleep{Bell: b.At, Expect: expect, For: time.Hour})
	}
	return true
}

// split leaves i as a crash right after a filter's swap would, if i has to wait
// in that filter.
func split(l *adaptive.Lock, m *mem.Mem, i mem.ID) {
	if l.Enter(m, i) {
		return
	}
	if depth := l.Depth(m, i); depth <= len(l.Levels) && l.Levels[depth-1].Filter.Blocked(m, i) {
		pred := l.Levels[depth-1].Filter.Pred(i)
		m.Store(pred, m.Load(pred-1)) // mine
	}
	l.Recover(m, i)
}

// The simulator stands in for atomics, bells and futexes. Here the real ones
// carry the slow path and the core, which random kills all but never reach.
func TestDeepPathsOnRealThreads(t *testing.T) {
	const slots, passages = 4, 2000
	l := adaptive.New(0, adaptive.DefaultShape(slots))
	impatient := mem.Private(make([]uint64, l.Size()))
	patient := impatient.WithWaiter(sleeper{})

	// Slot 1 holds the lock, 2 gets to level 2, and the others to the core.
	for i := mem.ID(1); i <= slots; i++ {
		for range len(l.Levels) + 1 {
			split(&l, impatient, i)
		}
	}
	require.Equal(t, len(l.Levels)+1, l.Depth(impatient, slots))

	var inside, overlaps atomic.Int32
	var wg sync.WaitGroup
	for i := mem.ID(1); i <= slots; i++ {
		wg.Go(func() {
			random := rand.New(rand.NewPCG(1, uint64(i)))
			assert.NoError(t, fault.Try(func() {
				for range passages {
					for range random.IntN(4) {
						split(&l, impatient, i)
					}
					l.Enter(patient, i)
					inside.Add(1)
					for range 20 {
						mem.Pause()
					}
					overlaps.Add(inside.Add(-1))
					l.Exit(patient, i)
				}
			}))
		})
	}
	wg.Wait()
	assert.Zero(t, overlaps.Load())
	assert.NoError(t, fault.Try(func() { l.Verify(impatient, 0) }))
}
