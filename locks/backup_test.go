package locks

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/pmdk"
)

func backUp(t *testing.T, path string, options BackupOptions) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	defer cancel()
	to := newPath(t)
	require.NoError(t, Backup(ctx, path, to, options))
	require.NoError(t, Check(to))
	return to
}

// tokenAfter returns the token of the next new grant, in a pool that may be a copy or repaired.
func tokenAfter(p *Pool, last uint64) uint64 { return max(last+1, p.state.Mutex(0).Floor) }

// withoutToken checks that a grant's token is above the clock of a moment ago, and drops it.
func withoutToken(t *testing.T, since time.Time, grant Grant) Grant {
	t.Helper()
	assert.GreaterOrEqual(t, grant.Sequence, uint64(since.UnixMicro()))
	assert.Less(t, grant.Sequence, uint64(1)<<53, "it must be exact in JSON")
	grant.Sequence = 0
	return grant
}

// disturbed makes a backup's first pass inconsistent, so that it has to lock.
func disturbed(t *testing.T, mu *Mutex) BackupOptions {
	once := sync.OnceFunc(func() { pass(t, mu) })
	return BackupOptions{Progress: func(int, int) { once() }}
}

func TestBackupKeepsEveryInterruptionAndLeavesTheOriginal(t *testing.T) {
	for _, locks := range []bool{false, true} {
		forEachSetting(t, func(t *testing.T, persistence Persistence) {
			began, p := time.Now(), newPool(t, Options{Mutexes: 5, DataSize: 24, Persistence: persistence})
			abandoner := attach(t, p, "abandoner").Mutex(2)
			lock(t, abandoner)
			scribble(t, abandoner, p.Data()[16:])
			require.NoError(t, abandoner.Abandon())
			busy, named, anonymous := attach(t, p, "busy"), attach(t, p, "named"), attach(t, p, "")
			for index, me := range []*Participant{named, anonymous} {
				lock(t, me.Mutex(index))
				scribble(t, me.Mutex(index), p.Data()[8*index:][:8])
			}
			require.NoError(t, errors.Join(named.Close(), anonymous.Close()))
			_, err := busy.Mutex(3).RLock(t.Context())
			require.NoError(t, err)
			options, raw, before := BackupOptions{}, contents(t, p.path), status(t, p)
			if locks {
				options = disturbed(t, busy.Mutex(4))
			}

			copied := open(t, backUp(t, p.path, options), Options{Persistence: persistence})
			assert.True(t, locks || bytes.Equal(raw, contents(t, p.path)), "with no writer at work, no byte may change")
			assert.Equal(t, before.Mutexes[:4], status(t, p).Mutexes[:4])
			assert.Equal(t, bytes.Repeat([]byte{1}, 16), p.Data()[:16])

			assert.Equal(t, make([]byte, 24), copied.Data(), "the copy is rolled back before any grant")
			me := attach(t, copied, "newcomer")
			for index, want := range []Grant{
				{Interrupted: true, RolledBack: true, Previous: "named"}, {Interrupted: true, RolledBack: true},
				{Interrupted: true, RolledBack: true, Previous: "abandoner"}, {}, {},
			} {
				assert.Nil(t, status(t, copied).Mutexes[index].Holder)
				grant, err := me.Mutex(index).TryLock()
				require.NoError(t, err)
				assert.Equal(t, want, withoutToken(t, began, grant))
			}
		})
	}
}

// transfers keeps workers moving money between accounts, each under its own mutex, until
// the test ends. The accounts lie pages apart. nest orders the two mutexes of a transfer.
// With apart set, a worker takes each through another participant, as nested runs do.
func transfers(t *testing.T, p *Pool, workers int, pause time.Duration, nest func(low, high int) (int, int), apart bool) {
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	t.Cleanup(func() {
		stop()
		running.Wait()
	})
	accounts := p.file.Header.Mutexes
	add := func(n int, amount uint64) {
		account := p.Data()[n*len(p.Data())/accounts:]
		binary.LittleEndian.PutUint64(account, binary.LittleEndian.Uint64(account)+amount)
	}
	for worker := range workers {
		me, random := attach(t, p, fmt.Sprint("worker ", worker)), rand.New(rand.NewPCG(1, uint64(worker)))
		nested := me
		if apart {
			nested = attach(t, p, "")
		}
		running.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(pause) {
				pair := random.Perm(accounts)
				outer, inner := nest(min(pair[0], pair[1]), max(pair[0], pair[1]))
				assert.NoError(t, second(me.Mutex(outer).Lock(context.Background())))
				add(outer, 1)
				assert.NoError(t, second(nested.Mutex(inner).Lock(context.Background())))
				add(inner, ^uint64(0))
				assert.NoError(t, errors.Join(nested.Mutex(inner).Unlock(), me.Mutex(outer).Unlock()))
			}
		})
	}
}

func requireBalanced(t *testing.T, path string) {
	t.Helper()
	p, total := open(t, path, Options{}), uint64(0)
	for _, mutex := range status(t, p).Mutexes {
		require.False(t, mutex.Interrupted)
		total += binary.LittleEndian.Uint64(p.Data()[mutex.Index*len(p.Data())/p.file.Header.Mutexes:])
	}
	require.Zero(t, total)
}

func rising(low, high int) (int, int) { return low, high }

func TestBackupIsConsistentHoweverWritersNestTheirMutexes(t *testing.T) {
	falling := func(low, high int) (int, int) { return high, low }
	for name, c := range map[string]struct {
		mutexes int
		nest    func(int, int) (int, int)
		apart   bool
	}{"rising": {8, rising, false}, "falling": {32, falling, false}, "falling, apart": {8, falling, true}} {
		t.Run(name, func(t *testing.T) {
			p := open(t, newPath(t), Options{Mutexes: c.mutexes, DataSize: 1 << 20})
			transfers(t, p, 3, 0, c.nest, c.apart)
			for range 3 {
				requireBalanced(t, backUp(t, p.path, BackupOptions{}))
			}
		})
	}
}

func TestBackupOfAPoolWithNoFreeSlot(t *testing.T) {
	t.Run("all kept for the dead", func(t *testing.T) {
		p := newPool(t, Options{Slots: 1})
		dieHolding(t, p, "job", 0)
		larger := open(t, backUp(t, p.path, BackupOptions{Slots: 2}), Options{Slots: 2})
		assert.Equal(t, "job", lock(t, attach(t, larger, "other").Mutex(0)).Previous)
	})
	t.Run("all at work, with pauses", func(t *testing.T) {
		p := open(t, newPath(t), Options{Slots: 2, Mutexes: 2, DataSize: 1 << 16})
		transfers(t, p, 2, 100*time.Microsecond, rising, false)
		for range 5 {
			requireBalanced(t, backUp(t, p.path, BackupOptions{}))
		}
	})
}

func assertNothingIn(t *testing.T, dir string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, entries)
}

func TestBackupThatTimesOutSaysWhyAndLeavesNothing(t *testing.T) {
	for slots, cause := range map[int]string{1: "needs a slot", 2: `held by "slow"`} {
		p, to := newPool(t, Options{Slots: slots}), newPath(t)
		mu := hold(t, p, "slow")
		eventually(t, "the time is up during the wait", func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
			defer cancel()
			err := Backup(ctx, p.path, to, BackupOptions{})
			require.ErrorIs(t, err, context.DeadlineExceeded)
			assertNothingIn(t, filepath.Dir(to))
			assert.NotContains(t, err.Error(), fmt.Sprintf("%q: pool", p.path))
			return bytes.Contains([]byte(err.Error()), []byte(cause))
		})
		require.NoError(t, mu.Unlock())
		assert.Equal(t, Grant{Sequence: 2}, pass(t, mu))
	}
}

// waitingBackup starts a backup, and returns once it waits for a mutex.
func waitingBackup(t *testing.T, p *Pool, index int) (finished func() *Pool) {
	to, done := newPath(t), make(chan error, 1)
	go func() { done <- Backup(t.Context(), p.path, to, BackupOptions{}) }()
	eventually(t, "the backup waits", func() bool { return len(status(t, p).Mutexes[index].Waiters) != 0 })
	return func() *Pool {
		require.NoError(t, <-done)
		return open(t, to, Options{})
	}
}

func TestBackupDoesNotTakeOverAHolderThatDiesWhileItWaits(t *testing.T) {
	for _, name := range []string{"", "named"} {
		p := newPool(t, Options{DataSize: 8})
		mu := hold(t, p, name)
		scribble(t, mu, p.Data())
		finished := waitingBackup(t, p, 0)
		require.NoError(t, mu.me.Close())
		copied := finished()
		assert.Equal(t, make([]byte, 8), copied.Data())
		assert.True(t, status(t, copied).Mutexes[0].Interrupted)
		assert.NotNil(t, status(t, p).Mutexes[0].Holder)
	}
}

func TestBackupThatWaitsForOneMutexLetsGoOfTheOthers(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2})
	slow, other := attach(t, p, "slow").Mutex(1), attach(t, p, "other").Mutex(0)
	lock(t, slow)
	finished := waitingBackup(t, p, 1)
	eventually(t, "a try succeeds", func() bool { return second(other.TryLock()) == nil })
	require.NoError(t, errors.Join(other.Unlock(), slow.Unlock()))
	assert.EqualValues(t, 1, status(t, finished()).Mutexes[0].Sequence)
}

func TestBackupKeepsADeadHolderStillWhileItCopies(t *testing.T) {
	p := newPool(t, Options{Mutexes: 2})
	dieHolding(t, p, "job", 0)
	other, passes := attach(t, p, "other").Mutex(1), 0
	backUp(t, p.path, BackupOptions{Progress: func(int, int) {
		if len(status(t, p).Mutexes[1].Readers) == 0 {
			_, _ = other.TryLock() // spoil each pass that has no lock
			_ = other.Unlock()
			return
		}
		passes++
		assert.ErrorIs(t, p.Release(0), ErrBusy)
	}})
	assert.NotZero(t, passes)
	assert.NoError(t, p.Release(0))
}

func TestBackupMakesALargerCopy(t *testing.T) {
	p := newPool(t, Options{Slots: 2, DataSize: 5000, JournalSize: 16})
	copy(p.Data()[4990:], "0123456789")
	want := append(bytes.Clone(p.Data()), make([]byte, 4000)...)
	mu := hold(t, p, "job")
	scribble(t, mu, p.Data()[4990:])
	require.NoError(t, mu.me.Close())
	to := backUp(t, p.path, BackupOptions{Slots: 300, Mutexes: 3, DataSize: 9000, JournalSize: 9000})
	larger := open(t, to, Options{Slots: 300, Mutexes: 3, DataSize: 9000, JournalSize: 9000})
	assert.Equal(t, want, larger.Data())
	me := attach(t, larger, "other")
	assert.Equal(t, "job", lock(t, me.Mutex(0)).Previous)
	assert.False(t, lock(t, me.Mutex(2)).Interrupted)
	assert.NoError(t, me.Mutex(2).Protect(larger.Data()))
}

func TestBackupOverwritesNothingAndRefusesBadInput(t *testing.T) {
	p, to := newPool(t, Options{Slots: 8, Mutexes: 2, DataSize: 8, JournalSize: 8}), newPath(t)
	dir, dangling := filepath.Dir(to), newPath(t)
	require.NoError(t, os.Symlink(to, dangling))
	for _, taken := range []string{p.path, dir, dangling, fileWith(t, nil), fileWith(t, []byte("text"))} {
		assert.ErrorIs(t, Backup(t.Context(), p.path, taken, BackupOptions{}), fs.ErrExist, taken)
	}
	for _, options := range []BackupOptions{{Slots: 7}, {Mutexes: 1}, {DataSize: 7}, {JournalSize: 7}, {Slots: -1}, {Mode: 0o400}} {
		assert.ErrorIs(t, Backup(t.Context(), p.path, to, options), ErrInvalid, "%+v", options)
	}
	assert.ErrorIs(t, Backup(t.Context(), p.path, "", BackupOptions{}), ErrInvalid)
	assert.ErrorIs(t, Backup(t.Context(), p.path, to+"/pool", BackupOptions{}), fs.ErrNotExist)
	assert.ErrorIs(t, Backup(t.Context(), fileWith(t, []byte("text")), to, BackupOptions{}), ErrNotPool)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, Backup(ended, p.path, to, BackupOptions{}), context.Canceled)
	damaged := fileWith(t, withWord(contents(t, p.path), p.state.Mutex(1).HolderWord().Bytes(), 1<<50))
	assert.ErrorIs(t, Backup(t.Context(), damaged, to, BackupOptions{}), ErrDamaged)
	assertNothingIn(t, dir)

	arrives := BackupOptions{Progress: func(int, int) { require.NoError(t, os.WriteFile(to, []byte("mine"), 0o600)) }}
	assert.ErrorIs(t, Backup(t.Context(), p.path, to, arrives), fs.ErrExist)
	assert.Equal(t, "mine", string(contents(t, to)))
}

func TestBackupHasTheOriginalsModeUnlessGivenOne(t *testing.T) {
	p := newPool(t, Options{Mode: 0o664})
	for given, want := range map[fs.FileMode]fs.FileMode{0: 0o664, 0o640: 0o640} {
		info, err := os.Stat(backUp(t, p.path, BackupOptions{Mode: given}))
		require.NoError(t, err)
		assert.Equal(t, want, info.Mode())
	}
}

func TestBackupKeepsTheACL(t *testing.T) {
	const name = "system.posix_acl_access"
	acl := binary.LittleEndian.AppendUint32(nil, 2)
	// The owner and user 1234 may read and write. The group may not, though the mask shows as its bits.
	for _, entry := range [][3]uint32{{1, 6, 1<<32 - 1}, {2, 6, 1234}, {4, 0, 1<<32 - 1}, {0x10, 6, 1<<32 - 1}, {0x20, 0, 1<<32 - 1}} {
		acl = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(acl, entry[0]|entry[1]<<16), entry[2])
	}
	p := newPool(t, Options{})
	if err := unix.Setxattr(p.path, name, acl, 0); err != nil {
		t.Skipf("no ACL here: %v", err)
	}
	kept := make([]byte, len(acl))
	require.NoError(t, second(unix.Getxattr(backUp(t, p.path, BackupOptions{}), name, kept)))
	assert.Equal(t, acl, kept)
	assert.ErrorIs(t, second(unix.Getxattr(backUp(t, p.path, BackupOptions{Mode: 0o600}), name, kept)), unix.ENODATA)
}

func TestBackupStartsAgainIfThePoolIsResizedMeanwhile(t *testing.T) {
	p := newPool(t, Options{DataSize: 8})
	require.NoError(t, p.Close())
	to := backUp(t, p.path, BackupOptions{Progress: func(int, int) { require.NoError(t, Resize(p.path, ResizeOptions{DataSize: 1 << 16})) }})
	assert.Len(t, open(t, to, Options{}).Data(), 1<<16)
}

func TestBackupOfAStoredPoolDoesNotMigrateIt(t *testing.T) {
	for version := 1; version <= format.Version; version++ {
		for _, persistence := range everySetting {
			for _, s := range scenes {
				raw := unpack(t, storedPath(version, persistence, s))
				path := fileWith(t, raw)
				copied := open(t, backUp(t, path, BackupOptions{}), Options{})
				assert.True(t, bytes.Equal(raw, contents(t, path)))
				assert.Equal(t, storedData, string(copied.Data()))
				mu := attach(t, copied, "newcomer").Mutex(0)
				assert.Equal(t, s.holder, lock(t, mu).Previous)
				assert.NoError(t, mu.Protect(copied.Data()))
			}
		}
	}
}

func TestNewGrantsAfterARestoreOrRepairAreAboveAllOthers(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Mutexes: 2, Persistence: persistence})
		dieHolding(t, p, "job", 1)
		backup, plain, highest := contents(t, backUp(t, p.path, BackupOptions{})), contents(t, p.path), uint64(0)
		issue := func(p *Pool) {
			mu := attach(t, p, "").Mutex(0)
			first := pass(t, mu).Sequence
			assert.Greater(t, first, highest)
			highest = pass(t, mu).Sequence
			assert.Equal(t, first+1, highest)
			require.NoError(t, p.Close())
		}
		issue(p)
		require.EqualValues(t, 2, highest, "a backup leaves the original's tokens alone")
		for range 2 { // in place, so in the same inode
			require.NoError(t, os.WriteFile(p.path, backup, 0))
			issue(open(t, p.path, Options{}))
		}
		issue(open(t, fileWith(t, plain), Options{}))

		require.NoError(t, os.WriteFile(p.path, plain, 0))
		require.NoError(t, Repair(p.path, RepairOptions{}))
		p = open(t, p.path, Options{})
		job := attach(t, p, "job").Mutex(1)
		assert.Equal(t, Grant{Interrupted: true, Previous: "job", Sequence: 1}, pass(t, job), "a re-entry is no new grant")
		assert.Greater(t, pass(t, job).Sequence, highest)
		issue(open(t, p.path, Options{})) // not the first opener
	})
}

func TestACopyThatGetsThePoolsInodeNumberIssuesNoTokenAgain(t *testing.T) {
	p := open(t, pathOn(t, pmdk.File), Options{})
	var st unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, p.path, 0, unix.STATX_BTIME, &st) != nil || st.Mask&unix.STATX_BTIME == 0 {
		t.Skip("the filesystem keeps no time of birth")
	}
	raw, file := contents(t, p.path), uint64(0)
	p = reopen(t, p)
	issued := pass(t, attach(t, p, "").Mutex(0)).Sequence
	require.EqualValues(t, 1, issued, "the pool itself is no copy")
	require.NoError(t, p.Close())
	eventually(t, "a new file is born later", func() bool {
		require.NoError(t, errors.Join(os.Remove(p.path), os.WriteFile(p.path, raw, 0o600)))
		var now unix.Statx_t
		require.NoError(t, unix.Statx(unix.AT_FDCWD, p.path, 0, unix.STATX_BTIME, &now))
		return now.Btime != st.Btime
	})
	require.NoError(t, readOnly(p.path, func(restored *Pool) { file = restored.file.Session.File }))
	require.NoError(t, os.WriteFile(p.path, withWord(raw, format.FileWord.Bytes(), file), 0)) // whether or not the number was reused
	assert.Greater(t, pass(t, attach(t, open(t, p.path, Options{}), "").Mutex(0)).Sequence, issued)
}

func TestBackupThatIsCopiedOverAPoolInUseIsNoticed(t *testing.T) {
	p := newPool(t, Options{})
	to := backUp(t, p.path, BackupOptions{})
	unopened := contents(t, to)
	require.NoError(t, open(t, to, Options{}).Close())
	for _, backup := range [][]byte{unopened, contents(t, to), nil} {
		if backup == nil { // a plain copy, which has the pool's own inode in it
			backup = contents(t, p.path)
			p = reopen(t, p)
		}
		hold(t, p, "holder")
		require.NoError(t, os.WriteFile(p.path, backup, 0))
		for _, err := range []error{second(Open(p.path, Options{})), second(p.Attach("newcomer")), Check(p.path), Backup(t.Context(), p.path, newPath(t), BackupOptions{})} {
			assert.ErrorIs(t, err, ErrDamaged)
			assert.ErrorContains(t, err, "copied over")
		}
		p = reopen(t, p)
	}
	hold(t, p, "newcomer")
}
