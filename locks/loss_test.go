package locks

import (
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
)

func TestAnAcceptedLossInterruptsEveryMutexAndUndoesNoCommit(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Mutexes: 20, DataSize: 16, Persistence: persistence})
		me := attach(t, p, "me")
		for n := range 2 {
			lock(t, me.Mutex(n))
			require.NoError(t, me.Mutex(n).Protect(p.Data()[8*n:][:1]))
			p.Data()[8*n] = 7
		}
		require.NoError(t, errors.Join(me.Mutex(0).Unlock(), p.Close()))

		require.NoError(t, Repair(p.path, RepairOptions{AcceptLoss: true}))
		require.NoError(t, Check(p.path))
		p = open(t, p.path, Options{})
		me = attach(t, p, "me")
		assert.Equal(t, Grant{Interrupted: true, Previous: "me", Sequence: 1}, pass(t, me.Mutex(1)))
		floor := p.mem.Load(format.FloorWord)
		assert.Greater(t, floor, uint64(2))
		for _, index := range []int{0, 2, 19} {
			assert.Equal(t, Grant{Interrupted: true, Sequence: floor}, pass(t, me.Mutex(index)))
		}
		assert.Equal(t, []byte{7, 0}, []byte{p.Data()[0], p.Data()[8]})
	})
}

func TestAnUnreadableHeaderSaysSo(t *testing.T) {
	p := diskPool(t, Options{})
	require.NoError(t, p.Close())
	for _, call := range []func() error{
		func() error { return Check(p.path) },
		func() error { return Repair(p.path, RepairOptions{AcceptLoss: true}) },
	} {
		assert.ErrorContains(t, faulttest.Failing(t, unix.SYS_PREAD64, unix.EIO, call), "restore it from a backup")
	}
}

func TestPlacesInAPoolHaveNames(t *testing.T) {
	s := newPool(t, Options{Mutexes: 2, DataSize: 5000, JournalSize: 4096}).state
	data := s.DataOffset()
	journals, _ := s.JournalBytes()
	second, _ := s.MutexBytes(1)
	assert.Equal(t, "the header and the names of slots 0 to 15", s.Describe(0, 8192))
	assert.Equal(t, "the state of mutexes 0 to 1", s.Describe(second-1, second+1))
	assert.Equal(t, "bytes 4096 to 4999 of the data and the journal of mutex 0", s.Describe(data+4096, journals+4096))
	assert.Equal(t, "padding", s.Describe(data+5000, journals))
}

// lockedMappings returns the resident kibibytes of each mapping of a file that is locked in memory.
func lockedMappings(t *testing.T, path string) (resident []string) {
	smaps, err := os.ReadFile("/proc/self/smaps")
	require.NoError(t, err)
	for _, entry := range strings.Split(string(smaps), path+"\n")[1:] {
		_, size, _ := strings.Cut(entry, "Rss:")
		_, flags, _ := strings.Cut(entry, "VmFlags:")
		if flags, _, _ = strings.Cut(flags, "\n"); strings.Contains(flags, " lo ") {
			resident = append(resident, strings.Fields(size)[0])
		}
	}
	return resident
}

func TestTheLockStateInUseCannotBeEvicted(t *testing.T) {
	p := diskPool(t, Options{Persistence: None})
	if p.file.Class() != mem.Header {
		t.Skip("RLIMIT_MEMLOCK is too low")
	}
	pass(t, attach(t, p, "me").Mutex(0))
	assert.Equal(t, []string{"52"}, lockedMappings(t, p.path))
	require.NoError(t, p.Close())
	assert.Empty(t, lockedMappings(t, p.path))
}

// The failure may have been that of the changed page, which is then free to be evicted.
func TestASectionDoesNotCommitIfAnotherCallWasToldOfAFailedWrite(t *testing.T) {
	p := diskPool(t, Options{DataSize: 16})
	mu := hold(t, p, "me")
	require.NoError(t, mu.Protect(p.Data()[:8]))
	p.Data()[0] = 7
	require.Error(t, withBadDisk(t, func() error { return p.Persist(p.Data()[8:]) }))
	require.ErrorIs(t, mu.Unlock(), ErrNotCommitted)

	mu = hold(t, p, "me")
	assert.Zero(t, p.Data()[0])
	require.NoError(t, mu.Protect(p.Data()[:8]))
	assert.NoError(t, mu.Unlock())
}
