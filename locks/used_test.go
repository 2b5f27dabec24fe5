package locks

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/pmdk"
)

// touched returns how many bytes of a pool on tmpfs have ever been read or written.
func touched(p *Pool) (size int) {
	for _, part := range p.file.Written(mem.Span{End: mem.Addr(p.file.Header.Size / mem.WordSize)}) {
		size += (part.End - part.First).Bytes()
	}
	return size
}

func TestOpeningALargePoolTouchesOnlyWhatWasUsed(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := open(t, pathOn(t, pmdk.Memory), Options{Slots: MaxSlots, Mutexes: 200, DataSize: 8, Persistence: persistence, EmulatePmem: true})
		if enabled, _ := os.ReadFile("/sys/kernel/mm/transparent_hugepage/shmem_enabled"); touched(p) > p.file.Header.Size/10 && !bytes.Contains(enabled, []byte("[never]")) {
			t.Skip("tmpfs may use huge pages here")
		}
		dieHolding(t, p, "job", 150)
		copied := open(t, backUp(t, p.path, disturbed(t, attach(t, p, "").Mutex(0))), Options{})
		for _, p := range []*Pool{reopen(t, p), copied} {
			assert.Equal(t, "job", lock(t, attach(t, p, "job").Mutex(150)).Previous)
			pass(t, attach(t, p, "").Mutex(199))
			assert.Less(t, touched(p), p.file.Header.Size/20)
			assert.Len(t, slices.Collect(p.state.UsedMutexes(p.mem)), 16+2)
		}
	})
}

// farOut returns a pool whose mutex 70 has a dead holder in slot 66 and a dead waiter in slot 67.
func farOut(t *testing.T, persistence Persistence) *Pool {
	p := newPool(t, Options{Slots: 200, Mutexes: 80, DataSize: 8, Persistence: persistence})
	for n := range 65 {
		attach(t, p, fmt.Sprint(n))
	}
	mu := attach(t, p, "job").Mutex(70)
	lock(t, mu)
	scribble(t, mu, p.Data())
	require.NoError(t, mu.me.Close())
	require.EqualValues(t, 67, dieWaiting(t, p, "waiter", 70))
	require.NoError(t, p.Close())
	return p
}

func TestWhatWasUsedIsFoundWhereverItsRecordCannotBeBelieved(t *testing.T) {
	bitmap := format.UsedMutexes.Bytes()
	stale := func(raw []byte) []byte { // the first page, as it was before that use
		return withWord(withWord(raw, bitmap+8, 0), format.UsedSlotsWord.Bytes(), 64)
	}
	rewrite := func(t *testing.T, path string, raw []byte) string {
		require.NoError(t, os.WriteFile(path, raw, 0))
		return path
	}
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		for name, change := range map[string]func(path string, raw []byte) string{
			"as it is":    func(path string, _ []byte) string { return path },
			"torn copy":   func(_ string, raw []byte) string { return fileWith(t, stale(raw)) },
			"backup":      func(path string, _ []byte) string { return backUp(t, path, BackupOptions{}) },
			"lost or old": func(path string, raw []byte) string { return rewrite(t, path, withWord(stale(raw), bitmap, 0)) },
			"reboot": func(path string, raw []byte) string {
				if persistence == None {
					raw = stale(raw)
				}
				return rewrite(t, path, withWord(raw, format.BootWord.Bytes(), 2))
			},
			"resized": func(path string, _ []byte) string {
				require.NoError(t, Resize(path, ResizeOptions{DataSize: 1 << 20}))
				return path
			},
			"damaged": func(path string, raw []byte) string {
				assert.ErrorIs(t, Check(rewrite(t, path, stale(raw))), ErrDamaged)
				p := open(t, path, Options{})
				assert.ErrorIs(t, second(attach(t, p, "").Mutex(70).TryLock()), ErrDamaged)
				require.NoError(t, errors.Join(p.Close(), Repair(path, RepairOptions{})))
				return path
			},
		} {
			path := farOut(t, persistence).path
			path = change(path, contents(t, path))
			found, err := Inspect(path)
			require.NoError(t, err, name)
			assert.Equal(t, "job", found.Mutexes[70].Previous, name)
			p := open(t, path, Options{})
			require.NoError(t, Check(path), name)
			assert.True(t, pass(t, attach(t, p, "job").Mutex(70)).RolledBack, name)
			assert.Equal(t, make([]byte, len(p.Data())), p.Data(), name)
			assert.False(t, pass(t, attach(t, p, "waiter").Mutex(70)).Interrupted, name)
			require.NoError(t, reopen(t, p).Close(), name)
		}
	})
}

func TestAMutexWhoseUseCannotBeRecordedIsRefused(t *testing.T) {
	me := attach(t, open(t, pathOn(t, pmdk.File), Options{Mutexes: 20, Persistence: HolderOnly}), "")
	assert.ErrorIs(t, faulttest.Failing(t, unix.SYS_MSYNC, unix.EIO, func() error { return second(me.Mutex(19).TryLock()) }), unix.EIO)
	assert.Equal(t, Grant{Sequence: 1}, pass(t, me.Mutex(19)))
}

func TestBackupSeesAMutexThatComesIntoUseWhileItCopies(t *testing.T) {
	p := newPool(t, Options{Mutexes: 20, DataSize: 8})
	me, wrote := attach(t, p, "writer"), false
	to := backUp(t, p.path, BackupOptions{Progress: func(done, _ int) {
		if len(status(t, p).Mutexes[0].Readers) == 0 {
			_, _ = me.Mutex(0).TryLock() // spoil each pass that has no lock
			_ = me.Mutex(0).Unlock()
		} else if done == 0 && !wrote {
			wrote = true
			lock(t, me.Mutex(19))
			scribble(t, me.Mutex(19), p.Data())
			require.NoError(t, me.Close())
		}
	}})
	copied := open(t, to, Options{})
	assert.Equal(t, make([]byte, 8), copied.Data())
	assert.Equal(t, "writer", status(t, copied).Mutexes[19].Previous)
}
