package locks

import (
	"context"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/poolfile"
)

type attachResult struct {
	me  *Participant
	err error
}

func attachingCount(t *testing.T, p *Pool) (count int) {
	for _, group := range status(t, p).Attaching {
		count += group.Count
	}
	return count
}

// queueToAttach starts an AttachContext, and returns once it waits.
func queueToAttach(ctx context.Context, t *testing.T, p *Pool, name string) <-chan attachResult {
	t.Helper()
	before, done := attachingCount(t, p), make(chan attachResult, 1)
	go func() {
		ctx, cancel := context.WithTimeout(ctx, hang)
		defer cancel()
		me, err := p.AttachContext(ctx, name)
		done <- attachResult{me, err}
	}()
	eventually(t, "it waits", func() bool { return attachingCount(t, p) > before })
	return done
}

func attachedBy(t *testing.T, done <-chan attachResult) *Participant {
	t.Helper()
	r := <-done
	require.NoError(t, r.err)
	return r.me
}

func endedContext() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// stopHolding is another process that has stopped with a lock byte.
func stopHolding(t *testing.T, p *Pool, r ofd.Range) ofd.File {
	fd, err := p.file.Reopen()
	require.NoError(t, err)
	require.True(t, sure(fd.TryLock(r)))
	return fd
}

func TestAttachContextWaitsForANameOrASlot(t *testing.T) {
	for name, slots := range map[string]int{"job": 8, "": 1} {
		p := newPool(t, Options{Slots: slots})
		me := attach(t, p, name)
		results := make(chan attachResult)
		for range 5 {
			done := queueToAttach(t.Context(), t, p, name)
			go func() { results <- <-done }()
		}
		for left := 5; left > 0; left-- {
			assert.Equal(t, []AttachingStatus{{name, left}}, status(t, p).Attaching)
			require.NoError(t, me.Close())
			me = attachedBy(t, results)
			pass(t, me.Mutex(0))
		}
		assert.Empty(t, status(t, p).Attaching)
	}
}

func TestAttachContextNoticesAParticipantThatSaysNothing(t *testing.T) {
	p := newPool(t, Options{Slots: 1})
	require.NoError(t, attach(t, p, "job").Close())
	for _, name := range []string{"job", "other", ""} {
		silent := stopHolding(t, p, poolfile.Seat(1))
		done := queueToAttach(t.Context(), t, p, name)
		require.NoError(t, silent.Close())
		require.NoError(t, attachedBy(t, done).Close())
	}
}

func TestAttachContextEnds(t *testing.T) {
	p := newPool(t, Options{Slots: 1})
	me, err := p.AttachContext(endedContext(), "job")
	require.NoError(t, err, "it did not have to wait")
	before := descriptors(t)
	for name, want := range map[string]error{"job": ErrNameInUse, "other": ErrNoSlots} {
		ctx, cancel := context.WithCancel(t.Context())
		done := queueToAttach(ctx, t, p, name)
		cancel()
		err := (<-done).err
		assert.ErrorIs(t, err, context.Canceled)
		assert.ErrorIs(t, err, want)
	}
	assert.Equal(t, before, descriptors(t))
	assert.Empty(t, status(t, p).Attaching)
	assert.ErrorIs(t, second(p.AttachContext(t.Context(), "\xff")), ErrInvalid)
	assert.ErrorIs(t, second(p.AttachContext(nil, "")), ErrInvalid) //nolint:staticcheck // the mistake under test

	other := open(t, p.path, Options{})
	done := queueToAttach(t.Context(), t, other, "job")
	require.NoError(t, other.Close())
	assert.ErrorIs(t, (<-done).err, ErrClosed)

	lock(t, me.Mutex(0))
	done = queueToAttach(t.Context(), t, p, "other")
	require.NoError(t, me.Close())
	err = (<-done).err
	assert.ErrorIs(t, err, ErrNoSlots, "the only slot is kept for a name that is gone")
	assert.NotErrorIs(t, err, context.DeadlineExceeded)
}

func TestATruncatedPoolEndsAttachContext(t *testing.T) {
	p := newPool(t, Options{Slots: 1})
	attach(t, p, "")
	done := queueToAttach(t.Context(), t, p, "")
	require.NoError(t, os.Truncate(p.path, 0))
	assert.ErrorIs(t, (<-done).err, ErrTruncated)
}

func TestARestartDoesNotQueueForTheSlotThatIsKeptForIt(t *testing.T) {
	p := newPool(t, Options{Slots: 2})
	dieHolding(t, p, "job", 0)
	attach(t, p, "")
	queueToAttach(t.Context(), t, p, "")
	restart, err := hostPool{p}.Arrive("job", true)
	require.NoError(t, err)
	me, _, err := restart.Step()
	require.NoError(t, err)
	require.NotNil(t, me)
	assert.Equal(t, []int{0}, me.Interrupted())
}

func TestManyShareFewSlotsAndNames(t *testing.T) {
	p := newPool(t, Options{Slots: 3})
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	defer cancel()
	var named atomic.Int32
	var group sync.WaitGroup
	for n := range 16 {
		group.Go(func() {
			name := []string{"", "job"}[n%2]
			for range 10 {
				me, err := p.AttachContext(ctx, name)
				if !assert.NoError(t, err) {
					return
				}
				if name != "" {
					assert.EqualValues(t, 1, named.Add(1))
					named.Add(-1)
				}
				assert.NoError(t, me.Close())
			}
		})
	}
	group.Wait()
	assert.NoError(t, ctx.Err())
	assert.NoError(t, Check(p.path))
}

func TestAWaiterThatTakesNoStepsIsPassed(t *testing.T) {
	p := newPool(t, Options{})
	me := attach(t, p, "job")
	paused, err := hostPool{p}.Arrive("job", true)
	require.NoError(t, err)
	_, sleep, err := paused.Step()
	require.NoError(t, err)
	require.Equal(t, sleep.Expect, atomic.LoadUint32(sleep.Word))

	done := queueToAttach(t.Context(), t, p, "job")
	require.NoError(t, me.Close())
	assert.NotEqual(t, sleep.Expect, atomic.LoadUint32(sleep.Word), "Close wakes the first")
	attachedBy(t, done)
	assert.ErrorIs(t, second(paused.GiveUp(endedContext())), ErrNameInUse)
	assert.Empty(t, status(t, p).Attaching)
}

func TestAStoppedHelperHoldsUpOnlyWhoeverNeedsThatSlot(t *testing.T) {
	p := newPool(t, Options{Slots: 3})
	require.NoError(t, attach(t, p, "job").Close())
	first, unnamed := stopHolding(t, p, poolfile.Drive(1, 0)), stopHolding(t, p, poolfile.Drive(2, 0))
	returned := make(chan error)
	go func() { returned <- second(p.Attach("job")) }()
	eventually(t, "the name has its seat", func() bool { return len(status(t, p).Attached) == 1 })

	other := attach(t, open(t, p.path, Options{}), "")
	assert.EqualValues(t, 3, other.slot)
	assert.ErrorIs(t, second(p.AttachContext(endedContext(), "")), ErrInUse)
	done := queueToAttach(t.Context(), t, p, "")
	require.NoError(t, other.Close())
	assert.EqualValues(t, 3, attachedBy(t, done).slot)

	require.NoError(t, first.Close())
	assert.NoError(t, <-returned)
	require.NoError(t, unnamed.Close())
}

func TestWaitsForTheGateEndWithTheContext(t *testing.T) {
	p := newPool(t, Options{})
	stopped := stopHolding(t, p, poolfile.Gate)
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	for _, err := range []error{second(p.AttachContext(ctx, "")), second(OpenContext(ctx, p.path, Options{}))} {
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.ErrorIs(t, err, ErrInUse)
	}
	require.NoError(t, stopped.Close())
}

func TestANewcomerAvoidsASlotWithARequestInIt(t *testing.T) {
	p := newPool(t, Options{Slots: 3, Mutexes: 2})
	lock(t, attach(t, p, "holder").Mutex(1))
	left := dieWaiting(t, p, "", 1)
	assert.NotEqual(t, left, attach(t, p, "").slot)
	assert.Equal(t, left, attach(t, p, "").slot, "there is no other")
}

func TestInterruptedListsWhatItCannotRead(t *testing.T) {
	p := newPool(t, Options{Mutexes: 3})
	dieHolding(t, p, "a", 0, 1, 2)
	me := attach(t, p, "a")
	p.mem.Store(p.state.Mutex(1).Queue.Levels[0].Filter.Tail+5, 1<<64-1)
	assert.Equal(t, []int{0, 1, 2}, me.Interrupted())
	require.NoError(t, os.Truncate(p.path, 0))
	assert.Equal(t, []int{0, 1, 2}, me.Interrupted())
	assert.ErrorIs(t, second(me.Mutex(0).TryLock()), ErrTruncated)
}
