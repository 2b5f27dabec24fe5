package waitlist

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
)

// world is waiters with the kernel's locks, a pool that is only a count, and a clock
// that moves when nobody is awake.
type world struct {
	t       *testing.T
	path    string
	list    List
	now     time.Time
	slots   int
	waiters []*waiter
	inside  []*waiter
	served  []*waiter
	looks   int
}

type waiter struct {
	*world
	name   string
	fd     ofd.File
	place  *Place
	sleep  *Sleep
	wakes  time.Time
	paused bool
}

func newWorld(t *testing.T, slots int) *world {
	w := &world{t: t, path: filepath.Join(t.TempDir(), "pool"), slots: slots, now: time.Unix(1, 0)}
	require.NoError(t, os.WriteFile(w.path, nil, 0o600))
	w.list = List{Mem: mem.Private(make([]uint64, 4096/mem.WordSize)), FD: w.open()}
	t.Cleanup(func() {
		for _, x := range w.waiters {
			require.NoError(t, x.fd.Close())
		}
		require.NoError(t, w.list.FD.Close())
	})
	return w
}

func (w *world) open() ofd.File {
	fd, err := ofd.Open(w.path, unix.O_RDWR, 0)
	require.NoError(w.t, err)
	return fd
}

func (x *waiter) Name() (inUse, slotKept bool) {
	return slices.ContainsFunc(x.inside, func(other *waiter) bool { return other.name == x.name }), false
}

func (x *waiter) Room() bool { return len(x.inside) < x.slots }

func (w *world) arrive(name string) *waiter {
	x := &waiter{world: w, name: name, fd: w.open()}
	x.place = w.list.Join(x.fd, name, w.slots)
	w.waiters = append(w.waiters, x)
	w.run(0)
	return x
}

// die ends a waiter without a word to anybody.
func (x *waiter) die() {
	x.waiters = slices.DeleteFunc(x.waiters, func(other *waiter) bool { return other == x })
	require.NoError(x.t, x.fd.Close())
}

// free ends the oldest participant.
func (w *world) free(rings bool) {
	name := w.inside[0].name
	if w.inside = w.inside[1:]; rings {
		w.list.Freed(name)
	}
	w.run(0)
}

func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); ; {
		var next *waiter
		for _, x := range slices.Backward(w.waiters) { // the youngest get every chance to barge
			if x.sleep == nil || x.sleep.EventCount.Advanced() {
				x.wakes = w.now
			}
			if !x.paused && !x.wakes.After(end) && (next == nil || x.wakes.Before(next.wakes)) {
				next = x
			}
		}
		if next == nil {
			w.now = end
			return
		}
		if next.wakes.After(w.now) {
			w.now = next.wakes
		}
		next.look()
	}
}

func (x *waiter) look() {
	x.looks++
	sleep, turn := x.place.Look(x.now, x)
	if !turn {
		require.Positive(x.t, sleep.For)
		x.sleep, x.wakes = &sleep, x.now.Add(sleep.For)
		return
	}
	inUse, _ := x.Name()
	require.True(x.t, x.Room() && (x.name == "" || !inUse), "a turn with nothing to take")
	x.inside, x.served = append(x.inside, x), append(x.served, x)
	x.place.Leave()
	x.die()
}

func (w *world) crowd(name string, n int) (all []*waiter) {
	for range n {
		all = append(all, w.arrive(name))
	}
	return all
}

func forEachLine(t *testing.T, test func(w *world, name string)) {
	t.Run("a name", func(t *testing.T) { test(newWorld(t, 64), "job") })
	t.Run("a slot", func(t *testing.T) { test(newWorld(t, 1), "") })
}

func TestLayout(t *testing.T) {
	assert.Equal(t, []int{1024, 1032, 2048, 4096}, []int{ticketWord.Bytes(), epochWord.Bytes(), firstEvent.Bytes(), (firstEvent + events).Bytes()})
	assert.EqualValues(t, 1<<62|7<<32|9, lineOf("").byteOf(7, 9))
	assert.EqualValues(t, 1<<62|(1+0xcbf43926%(1<<22-1))<<40, lineOf("123456789").byteOf(0, 0))
}

func TestWhoeverNeedNotWaitWritesNothing(t *testing.T) {
	w := newWorld(t, 2)
	w.arrive("job")
	w.arrive("")
	assert.Len(t, w.served, 2)
	assert.Zero(t, w.list.latest())
}

// No time passes, so a lost wake-up would leave somebody unserved.
func TestWaitersAreWokenInOrder(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		w := newWorld(t, 1+int(seed%3))
		var all []*waiter
		for len(all) < 30 || len(w.inside) > 0 {
			switch {
			case len(all) < 30 && (len(w.inside) == 0 || random.IntN(3) > 0):
				all = append(all, w.arrive([]string{"", "a", "b"}[random.IntN(3)]))
			case len(w.waiters) > 0 && random.IntN(8) == 0:
				x := w.waiters[random.IntN(len(w.waiters))]
				x.place.Leave()
				x.die()
				w.run(0)
			default:
				w.free(true)
			}
			for _, x := range w.waiters {
				inUse, _ := x.Name()
				require.False(t, x.Room() && (x.name == "" || !inUse), "seed %d: a waiter sleeps through its turn", seed)
			}
		}
		for n, x := range w.served {
			for _, later := range w.served[n:] {
				if w.slots == 1 && later.name == "" || later.name == x.name {
					require.LessOrEqual(t, slices.Index(all, x), slices.Index(all, later), "seed %d", seed)
				}
			}
		}
	}
}

func TestOneWatcherNoticesADeathWhileTheRestSleep(t *testing.T) {
	forEachLine(t, func(w *world, name string) {
		all := w.crowd(name, 101)
		assert.Equal(w.t, map[string]int{name: 100}, w.list.Count([]string{"job", "other"}))
		w.looks = 0
		w.run(10 * time.Second)
		assert.Less(w.t, w.looks, 10*80, "looks in 10 s")
		for n := 2; n < 6; n++ {
			w.free(false)
			w.run(poll)
			require.Equal(w.t, n, len(w.served))
			assert.Same(w.t, all[n-1], w.served[n-1])
		}
	})
}

func TestAPausedWaiterIsPassedAndKeepsItsPlace(t *testing.T) {
	forEachLine(t, func(w *world, name string) {
		all := w.crowd(name, 50)
		w.run(time.Minute)
		all[1].paused = true
		w.free(true)
		w.run(2 * grace)
		require.Len(w.t, w.served, 2)
		assert.Same(w.t, all[2], w.served[1])
		assert.Equal(w.t, 48, w.list.Count([]string{name})[name], "it is still counted")
		w.free(true)
		assert.Same(w.t, all[3], w.served[2], "it holds up only one")

		all[1].paused = false
		w.run(0)
		w.free(true)
		assert.Same(w.t, all[1], w.served[3])
	})
}

func TestADeadWatcherIsReplaced(t *testing.T) {
	forEachLine(t, func(w *world, name string) {
		all := w.crowd(name, 50)
		w.run(time.Minute)
		all[1].die()
		w.free(false)
		w.run(grace)
		require.Len(w.t, w.served, 2)
		assert.Same(w.t, all[2], w.served[1])
	})
}

func TestAllAreServedWhateverBefallsTheOthersAndTheWords(t *testing.T) {
	for seed := range uint64(30) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 1))
			w := newWorld(t, 1+int(seed%2))
			for range 80 {
				switch n := random.IntN(10); {
				case n < 5:
					w.arrive([]string{"", "a", "b"}[random.IntN(3)])
				case n == 5:
					w.list.Mem.Store([]mem.Addr{ticketWord, epochWord, firstEvent + 3}[random.IntN(3)],
						[]uint64{0, 1<<32 - 2, 1<<64 - 1, random.Uint64()}[random.IntN(4)])
				case n == 6 && len(w.inside) > 0:
					w.free(random.IntN(2) == 0)
				case n == 7 && len(w.waiters) > 0:
					w.waiters[random.IntN(len(w.waiters))].die()
				case len(w.waiters) > 0:
					x := w.waiters[random.IntN(len(w.waiters))]
					x.paused = !x.paused
				}
				w.run(time.Duration(random.IntN(100)) * time.Millisecond)
			}
			for slices.ContainsFunc(w.waiters, func(x *waiter) bool { return !x.paused }) {
				before := len(w.served)
				w.inside = nil
				w.run(farthestSleep + 2*grace)
				require.Greater(t, len(w.served), before)
			}
		})
	}
}

func TestNewcomersDoNotPassAWaiterForEverWhenTicketsWrap(t *testing.T) {
	w := newWorld(t, 1)
	w.list.Mem.Store(ticketWord, 1<<32-2)
	old := w.crowd("", 3)[1]
	for range 3 {
		w.arrive("")
		w.run(poll)
		w.free(true)
	}
	assert.True(t, slices.Contains(w.served, old))
}

func TestALockOnTheWholeFileIsNoWaiter(t *testing.T) {
	w := newWorld(t, 1)
	stranger := w.open()
	defer func() { require.NoError(t, stranger.Close()) }()
	locked, err := stranger.TryLock(ofd.Range{})
	require.NoError(t, err)
	require.True(t, locked)
	w.crowd("", 2)
	assert.Empty(t, w.list.Count(nil))
	w.free(true)
	w.run(poll)
	assert.Len(t, w.served, 2)
}
