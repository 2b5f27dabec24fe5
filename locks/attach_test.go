package locks

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/poolfile"
)

func TestNames(t *testing.T) {
	p := newPool(t, Options{})
	for _, name := range []string{"a", "12345678", "кассир 1", "two\nlines\x1b[2J", strings.Repeat("n", MaxNameLength)} {
		dieHolding(t, p, name, 0)
		other := attach(t, p, "")
		assert.ErrorContains(t, second(other.Mutex(0).TryLock()), fmt.Sprintf("%q", name))
		assert.Equal(t, name, pass(t, attach(t, p, name).Mutex(0)).Previous)
		assert.ErrorIs(t, second(open(t, p.path, Options{}).Attach(name)), ErrNameInUse)
	}
	for _, name := range []string{"nul\x00", "\xff", strings.Repeat("n", MaxNameLength+1)} {
		assert.ErrorIs(t, second(p.Attach(name)), ErrInvalid)
	}
}

func TestOneOfManyGetsAName(t *testing.T) {
	p := newPool(t, Options{})
	var winners atomic.Int32
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			if _, err := p.Attach("popular"); err == nil {
				winners.Add(1)
			} else {
				assert.ErrorIs(t, err, ErrNameInUse)
			}
		})
	}
	group.Wait()
	assert.EqualValues(t, 1, winners.Load())
	assert.Equal(t, []ParticipantStatus{{Name: "popular", Alive: true}}, status(t, p).Attached)
}

func TestSlotsAreReused(t *testing.T) {
	p := newPool(t, Options{Slots: 2})
	holder := hold(t, p, "holder")
	for n := range 20 {
		dieWaiting(t, p, fmt.Sprint("job ", n), 0)
	}
	last := attach(t, p, "last")
	assert.ErrorIs(t, second(p.Attach("")), ErrNoSlots)
	require.NoError(t, holder.Unlock())
	assert.Equal(t, Grant{Sequence: 2}, pass(t, last.Mutex(0)))
}

func TestAnonymousHoldersSlotIsReused(t *testing.T) {
	p := newPool(t, Options{Slots: 1, Mutexes: 2})
	dieHolding(t, p, "", 0, 1)
	me := attach(t, p, "next")
	assert.Empty(t, me.Interrupted())
	for index := range 2 {
		assert.Equal(t, Grant{Interrupted: true, Sequence: 2}, pass(t, me.Mutex(index)))
	}
}

func TestSlotIsKeptWhileARecordNamesIt(t *testing.T) {
	p := newPool(t, Options{Slots: 2, Mutexes: 2})
	dieHolding(t, p, "a", 1)
	b := attach(t, p, "b")
	assert.ErrorIs(t, second(p.Attach("c")), ErrNoSlots)
	require.NoError(t, p.Release(1))
	assert.ErrorIs(t, second(p.Attach("c")), ErrNoSlots, "the next grant needs the name")
	assert.Equal(t, "a", pass(t, b.Mutex(1)).Previous)
	assert.Empty(t, attach(t, p, "c").Interrupted())
}

func TestSearchForASlotLeavesADeadHolderDead(t *testing.T) {
	p := newPool(t, Options{Slots: 1})
	dieHolding(t, p, "a", 0)
	// Taking the slot even for a moment would have to wait for this helper.
	helper, err := p.file.Reopen()
	require.NoError(t, err)
	require.True(t, sure(helper.TryLock(poolfile.Drive(1, 0))))
	assert.ErrorIs(t, second(p.Attach("b")), ErrNoSlots)
	assert.False(t, status(t, p).Mutexes[0].Holder.Alive, "nor does a helper make it look alive")

	// The helper delays the restart, and does not cost it its name.
	restarted := make(chan error)
	go func() { restarted <- second(p.Attach("a")) }()
	eventually(t, "the restart has its seat", func() bool { return len(status(t, p).Attached) == 1 })
	require.NoError(t, helper.Close())
	assert.NoError(t, <-restarted)
}

func TestInheritedRequestsMoveOnByThemselves(t *testing.T) {
	p := newPool(t, Options{Mutexes: 3})
	holder, behind := attach(t, p, "holder"), attach(t, p, "behind")
	lock(t, holder.Mutex(1))
	lock(t, holder.Mutex(2))
	dieWaiting(t, p, "restart", 1, 2)
	lock(t, behind.Mutex(0))
	second1, second2 := block(t, behind.Mutex(1)), block(t, behind.Mutex(2))

	first := block(t, attach(t, p, "restart").Mutex(0)) // it is alive, so nobody helps it
	require.NoError(t, holder.Mutex(1).Unlock())
	require.NoError(t, holder.Mutex(2).Unlock())
	assert.Equal(t, Grant{Sequence: 2}, second1.granted(t))
	assert.Equal(t, Grant{Sequence: 2}, second2.granted(t))
	require.NoError(t, behind.Mutex(0).Unlock())
	first.granted(t)
}

func TestClosingWhileInheriting(t *testing.T) {
	p := newPool(t, Options{})
	hold(t, p, "holder")
	me := attach(t, p, "me")
	require.False(t, p.state.Mutex(0).Queue.Enter(p.mem, me.slot))
	me.end(errPoolClosed) // as the pool's Close does, in the middle of an Attach
	assert.ErrorIs(t, fault.Try(func() { me.inherit(true) }), ErrClosed)
}

func TestLivenessDescriptor(t *testing.T) {
	p := newPool(t, Options{})
	me := hold(t, p, "me").me
	copies, err := host.Of(me).Liveness(0)
	require.NoError(t, err)
	require.NoError(t, me.Close())
	assert.False(t, status(t, p).Mutexes[0].Holder.Alive, "Close ends a life whoever has a copy")
	for _, fd := range copies {
		require.NoError(t, unix.Close(fd))
	}
	assert.ErrorIs(t, second(host.Of(me).Liveness(0)), ErrClosed)
}

func TestTryLockDoesNotWaitForAStoppedHelper(t *testing.T) {
	p := newPool(t, Options{})
	dieHolding(t, p, "holder", 0)
	mu := attach(t, p, "holder").Mutex(0)
	helper, err := p.file.Reopen()
	require.NoError(t, err)
	require.True(t, sure(helper.TryLock(poolfile.Drive(1, 0))))

	_, err = mu.TryLock()
	require.ErrorIs(t, err, ErrBusy)
	require.NoError(t, helper.Close())
	grant, err := mu.TryLock()
	require.NoError(t, err)
	assert.True(t, grant.Interrupted)
}
