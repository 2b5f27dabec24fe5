package locks

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/pmdk"
)

func diskPool(t *testing.T, options Options) *Pool {
	t.Setenv("PMEM_IS_PMEM_FORCE", "")
	return open(t, pathOn(t, pmdk.File), options)
}

func withBadDisk(t *testing.T, f func() error) error {
	return faulttest.Failing(t, unix.SYS_MSYNC, unix.EIO, f)
}

func TestFailedMsyncEndsTheParticipant(t *testing.T) {
	for _, persistence := range []Persistence{EveryStep, HolderOnly} {
		for name, c := range map[string]struct {
			holding bool
			call    func(*Mutex) error
		}{
			"Lock":    {false, func(mu *Mutex) error { return second(lockFor(mu, hang)) }},
			"TryLock": {false, func(mu *Mutex) error { return second(mu.TryLock()) }},
			"Unlock":  {true, (*Mutex).Unlock},
			"Abandon": {true, (*Mutex).Abandon},
		} {
			t.Run(persistence.String()+"/"+name, func(t *testing.T) {
				p := diskPool(t, Options{Slots: 2, Mutexes: 3, Persistence: persistence})
				me := attach(t, p, "me")
				lock(t, me.Mutex(1))
				if c.holding {
					lock(t, me.Mutex(0))
				}
				require.ErrorIs(t, withBadDisk(t, func() error { return c.call(me.Mutex(0)) }), unix.EIO)
				assert.ErrorIs(t, second(me.Mutex(2).TryLock()), ErrClosed, "it takes no new lock")
				assert.True(t, status(t, p).Mutexes[1].Holder.Alive, "it keeps the other mutex")
				for _, err := range append(everyCall(me.Mutex(0)), me.Close()) {
					assert.ErrorIs(t, err, ErrClosed)
					assert.ErrorIs(t, err, unix.EIO)
				}
				require.NoError(t, Check(p.path))

				me = attach(t, p, "me")
				assert.Contains(t, me.Interrupted(), 1, "it died holding the other mutex")
				pass(t, me.Mutex(0))
			})
		}
	}
}

func TestFailedMsyncInThePoolsOwnCalls(t *testing.T) {
	p := diskPool(t, Options{DataSize: 8})
	dieHolding(t, p, "dead", 0)
	for name, call := range map[string]func() error{
		"Persist": func() error { return p.Persist(p.Data()) },
		"Attach":  func() error { return second(p.Attach("me")) },
		"Release": func() error { return p.Release(0) },
		"Open":    func() error { return second(Open(p.path, Options{})) },
	} {
		assert.ErrorIs(t, withBadDisk(t, call), unix.EIO, name)
	}
	require.NoError(t, p.Release(0))
	assert.True(t, pass(t, attach(t, p, "me").Mutex(0)).Interrupted, "nothing was left locked")
}

func TestNoneSyncsDataAndNoLockState(t *testing.T) {
	p := diskPool(t, Options{Persistence: None, DataSize: 8})
	mu := attach(t, p, "me").Mutex(0)
	assert.NoError(t, withBadDisk(t, func() error { return errors.Join(second(mu.TryLock()), mu.Unlock()) }))
	assert.ErrorIs(t, withBadDisk(t, func() error { return p.Persist(p.Data()) }), unix.EIO)
}

func TestTruncationInUseIsAnError(t *testing.T) {
	for name, create := range map[string]func(*testing.T, Options) *Pool{
		"disk":   diskPool,
		"memory": func(t *testing.T, o Options) *Pool { return newPool(t, o) },
		"emulated": func(t *testing.T, o Options) *Pool {
			o.EmulatePmem = true
			return newPool(t, o)
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := create(t, Options{DataSize: 1 << 17, StrictFIFO: true})
			holder, idle, quitter := hold(t, p, "holder"), attach(t, p, "idle"), attach(t, p, "quitter")
			require.Error(t, giveUp(quitter.Mutex(0)))
			waiting := block(t, attach(t, p, "waiter").Mutex(0))

			require.NoError(t, os.Truncate(p.path, int64(p.state.DataOffset()+1<<16)))
			assert.NoError(t, p.Persist(p.Data()[:1<<16]))
			assert.ErrorIs(t, p.Persist(p.Data()), ErrTruncated)

			require.NoError(t, os.Truncate(p.path, 0))
			for n, err := range []error{
				waiting.failure(t), holder.Unlock(), second(idle.Mutex(0).TryLock()), second(quitter.Mutex(0).TryLock()),
				second(p.Status()), second(p.Attach("late")), p.Release(0), p.Persist(p.Data()[:1]),
				second(Open(p.path, Options{})),
			} {
				assert.ErrorIs(t, err, ErrTruncated, "call %d", n)
			}
			assert.Empty(t, contents(t, p.path), "no second pool was made under the first one's users")
			assert.NoError(t, p.Close())
		})
	}
}

func onOverlay(t *testing.T, path string) bool {
	var fs unix.Statfs_t
	require.NoError(t, unix.Statfs(path, &fs))
	return fs.Type == unix.OVERLAYFS_SUPER_MAGIC
}

func TestFirstOpenerMakesTheFileAndItsNameDurable(t *testing.T) {
	for name, call := range map[string]uint32{"file": unix.SYS_FDATASYNC, "directory": unix.SYS_FSYNC} {
		t.Run(name, func(t *testing.T) {
			p := diskPool(t, Options{})
			require.NoError(t, p.Close())
			assert.ErrorIs(t, faulttest.Failing(t, call, unix.EIO, func() error { return second(Open(p.path, Options{})) }), unix.EIO)
			assert.ErrorIs(t, faulttest.Failing(t, call, unix.EIO, func() error { return Repair(p.path, RepairOptions{}) }), unix.EIO)
		})
	}
}
