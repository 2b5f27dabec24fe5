package locks

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/pmdk"
)

// hang is how long anything may take before a test calls it stuck.
const hang = time.Minute

var everySetting = []Persistence{EveryStep, HolderOnly, None}

func forEachSetting(t *testing.T, test func(*testing.T, Persistence)) {
	for _, persistence := range everySetting {
		t.Run(persistence.String(), func(t *testing.T) { test(t, persistence) })
	}
}

// pathOn returns an unused path on a medium, or skips the test.
func pathOn(t testing.TB, medium pmdk.Medium) string {
	t.Helper()
	for _, parent := range []string{os.TempDir(), "/dev/shm", "/var/tmp"} {
		if dir := dirOn(t, parent, medium); dir != "" {
			return filepath.Join(dir, "pool")
		}
	}
	t.Skipf("no writable directory on medium %q", media[medium])
	return ""
}

// newPath returns an unused path, in memory if it can, where creation is quick.
func newPath(t testing.TB) string {
	dir := dirOn(t, "/dev/shm", pmdk.Memory)
	if dir == "" {
		dir = t.TempDir()
	}
	return filepath.Join(dir, "pool")
}

func dirOn(t testing.TB, parent string, medium pmdk.Medium) string {
	f, err := os.Open(parent)
	if err != nil {
		return ""
	}
	found, err := pmdk.Probe(int(f.Fd()))
	require.NoError(t, errors.Join(err, f.Close()))
	if found != medium {
		return ""
	}
	dir, err := os.MkdirTemp(parent, "pmlock-test")
	if err != nil {
		return ""
	}
	t.Cleanup(func() { require.NoError(t, os.RemoveAll(dir)) })
	return dir
}

func open(t testing.TB, path string, options Options) *Pool {
	t.Helper()
	p, err := Open(path, options)
	require.NoError(t, err)
	t.Cleanup(func() {
		if err := p.Close(); !errors.Is(err, ErrClosed) {
			require.NoError(t, err)
		}
	})
	return p
}

// newPool returns a pool whose requests queue at once.
func newPool(t testing.TB, options Options) *Pool {
	t.Helper()
	options.StrictFIFO = true
	return open(t, newPath(t), options)
}

// reopen closes p, which must be the pool's only user, and opens the pool again.
func reopen(t testing.TB, p *Pool) *Pool {
	t.Helper()
	require.NoError(t, p.Close())
	return open(t, p.path, p.options)
}

func attach(t require.TestingT, p *Pool, name string) *Participant {
	me, err := p.Attach(name)
	require.NoError(t, err)
	return me
}

func lock(t require.TestingT, mu *Mutex) Grant {
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	defer cancel()
	grant, err := mu.Lock(ctx)
	require.NoError(t, err)
	return grant
}

// pass locks and unlocks.
func pass(t require.TestingT, mu *Mutex) Grant {
	grant := lock(t, mu)
	require.NoError(t, mu.Unlock())
	return grant
}

// hold attaches, and locks mutex 0.
func hold(t require.TestingT, p *Pool, name string) *Mutex {
	mu := attach(t, p, name).Mutex(0)
	lock(t, mu)
	return mu
}

func dieHolding(t require.TestingT, p *Pool, name string, indexes ...int) {
	me := attach(t, p, name)
	for _, index := range indexes {
		lock(t, me.Mutex(index))
	}
	require.NoError(t, me.Close())
}

// dieWaiting leaves a request in the queue of each mutex, and returns its slot.
func dieWaiting(t require.TestingT, p *Pool, name string, indexes ...int) mem.ID {
	me := attach(t, p, name)
	for _, index := range indexes {
		require.False(t, p.state.Mutex(index).Queue.Enter(p.mem, me.slot), "the mutex was free")
	}
	require.NoError(t, me.Close())
	return me.slot
}

// sink takes a new participant down to a level of mutex 0, by one crash right after
// the filter's swap at each level above. Those levels must be taken.
func sink(t require.TestingT, p *Pool, name string, level int) *Participant {
	slot := dieWaiting(t, p, name, 0)
	for above := 1; ; above++ {
		filter := &p.state.Mutex(0).Queue.Levels[above-1].Filter
		require.True(t, filter.Blocked(p.mem, slot), "not queued at level %d", above)
		pred := filter.Pred(slot)
		p.mem.Store(pred, p.mem.Load(pred-1)) // mine: the swap's result is lost
		me := attach(t, p, name)
		require.ErrorIs(t, giveUp(me.Mutex(0)), context.Canceled)
		if above == level-1 {
			return me
		}
		require.NoError(t, me.Close())
	}
}

func status(t require.TestingT, p *Pool) Status {
	s, err := p.Status()
	require.NoError(t, err)
	return withoutProcesses(s)
}

func eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for start := time.Now(); !happened(); time.Sleep(200 * time.Microsecond) {
		require.Less(t, time.Since(start), hang, "still waiting until %s", what)
	}
}

// settles waits until no mutex has a waiter, and then checks the pool.
func settles(t testing.TB, p *Pool) {
	t.Helper()
	for index := range p.file.Header.Mutexes {
		eventually(t, "the queue is empty", func() bool { return len(status(t, p).Mutexes[index].Waiters) == 0 })
	}
	require.NoError(t, Check(p.path))
}

// blocking is a context that calls back when Lock first has to block.
type blocking struct {
	context.Context
	blocked func()
}

func (b blocking) Done() <-chan struct{} {
	b.blocked()
	return b.Context.Done()
}

// giveUp calls Lock, and cancels it as soon as it has to block.
func giveUp(mu *Mutex) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	_, err := mu.Lock(blocking{ctx, cancel})
	return err
}

// call is a Lock in another goroutine.
type call struct {
	cancel context.CancelFunc
	done   chan struct{}
	grant  Grant
	err    error
}

// block starts a Lock, and returns once it has to wait.
func block(t testing.TB, mu *Mutex) *call {
	t.Helper()
	return blockIn(t, mu.Lock)
}

// blockIn is block for any call that waits for a grant.
func blockIn(t testing.TB, ask func(context.Context) (Grant, error)) *call {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), hang)
	t.Cleanup(cancel)
	c, blocked := &call{cancel: cancel, done: make(chan struct{})}, make(chan struct{})
	go func() {
		defer close(c.done)
		c.grant, c.err = ask(blocking{ctx, sync.OnceFunc(func() { close(blocked) })})
	}()
	select {
	case <-blocked:
	case <-c.done:
		require.Fail(t, "Lock did not wait", "it returned %+v, %v", c.grant, c.err)
	}
	return c
}

func (c *call) failure(t testing.TB) error {
	t.Helper()
	select {
	case <-c.done:
	case <-time.After(2 * hang):
		require.Fail(t, "Lock ignores its context")
	}
	return c.err
}

func (c *call) granted(t testing.TB) Grant {
	t.Helper()
	require.NoError(t, c.failure(t))
	return c.grant
}

func lockFor(mu *Mutex, d time.Duration) (Grant, error) {
	ctx, cancel := context.WithTimeout(context.Background(), d)
	defer cancel()
	return mu.Lock(ctx)
}

// second returns the error of a call with two results.
func second[T any](_ T, err error) error { return err }

func contents(t testing.TB, path string) []byte {
	t.Helper()
	raw, err := os.ReadFile(path)
	require.NoError(t, err)
	return raw
}

func fileWith(t testing.TB, raw []byte) string {
	t.Helper()
	path := newPath(t)
	require.NoError(t, os.WriteFile(path, raw, 0o600))
	return path
}

func descriptors(t testing.TB) int {
	entries, err := os.ReadDir("/proc/self/fd")
	require.NoError(t, err)
	return len(entries)
}
