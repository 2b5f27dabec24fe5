package locks

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestAnUnlockThatAPanicRunsCommitsNothing(t *testing.T) {
	for name, section := range map[string]func(mu *Mutex, body func()){
		"deferred": func(mu *Mutex, body func()) {
			defer mu.Unlock() //nolint:errcheck // the habit under test
			body()
		},
		"in a closure": func(mu *Mutex, body func()) {
			defer func() { func() { assert.ErrorIs(t, mu.Unlock(), ErrNotCommitted) }() }()
			body()
		},
		"Downgrade": func(mu *Mutex, body func()) {
			defer func() { assert.ErrorIs(t, mu.Downgrade(), ErrNotCommitted) }()
			body()
		},
	} {
		for _, stop := range []func(){func() { panic("boom") }, runtime.Goexit} {
			p := newPool(t, Options{DataSize: 1})
			mu := hold(t, p, "me")
			var wg sync.WaitGroup
			wg.Go(func() {
				defer func() { assert.Contains(t, []any{"boom", nil}, recover()) }()
				section(mu, func() {
					scribble(t, mu, p.Data())
					stop()
				})
				assert.Fail(t, "the panic did not go on")
			})
			wg.Wait()
			assert.Equal(t, Grant{Interrupted: true, RolledBack: true, Previous: "me", Sequence: 2}, pass(t, mu), name)
			assert.Zero(t, p.Data()[0], name)
		}
	}
}

func TestASectionThatBeginsDuringAPanicCommits(t *testing.T) {
	p := newPool(t, Options{DataSize: 1})
	mu := attach(t, p, "me").Mutex(0)
	assert.Panics(t, func() {
		defer func() {
			lock(t, mu)
			defer func() { assert.NoError(t, mu.Unlock()) }()
			scribble(t, mu, p.Data())
		}()
		panic("boom")
	})
	assert.False(t, pass(t, mu).Interrupted)
	assert.EqualValues(t, 1, p.Data()[0])
}

func TestAGoroutineWhoseWaitFailedEndsNoOthersSection(t *testing.T) {
	p := newPool(t, Options{DataSize: 1})
	mu, rival := hold(t, p, "me"), attach(t, p, "rival").Mutex(0)
	elsewhere := func(f func()) {
		var wg sync.WaitGroup
		wg.Go(f)
		wg.Wait()
	}
	failWait := func() {
		ctx, cancel := context.WithCancel(t.Context())
		assert.ErrorIs(t, second(mu.Wait(blocking{ctx, cancel})), context.Canceled)
	}
	failWait()
	elsewhere(func() { lock(t, mu) })
	assert.ErrorIs(t, mu.Protect(p.Data()), ErrNotHeld)
	assert.ErrorIs(t, second(mu.Wait(t.Context())), ErrNotHeld)
	assert.ErrorIs(t, mu.Rollback(), ErrNotHeld)
	assert.ErrorContains(t, mu.Unlock(), "not held by this goroutine")
	assert.ErrorIs(t, second(rival.TryLock()), ErrBusy)
	assert.NoError(t, mu.Unlock(), "the next one is on purpose")

	lock(t, mu)
	failWait()
	pass(t, mu)
	for range 20 { // a later goroutine may get the first one's record in the runtime
		elsewhere(func() {
			lock(t, mu)
			failWait()
		})
		lock(t, mu)
		elsewhere(func() { assert.NoError(t, mu.Unlock()) })
	}
}

func TestAFailedUnlockSaysWhetherItCommitted(t *testing.T) {
	for _, unlock := range []func(*Mutex) error{(*Mutex).Unlock, (*Mutex).Downgrade} {
		for protects, want := range map[bool]error{true: ErrNotCommitted, false: ErrNotDurable} { // which fails at its last barrier
			p := diskPool(t, Options{DataSize: 1})
			mu := hold(t, p, "")
			if protects {
				scribble(t, mu, p.Data())
			}
			err := withBadDisk(t, func() error { return unlock(mu) })
			assert.ErrorIs(t, err, want)
			assert.ErrorIs(t, err, unix.EIO)
			assert.NotEqual(t, errors.Is(err, ErrNotCommitted), errors.Is(err, ErrNotDurable))
			assert.Equal(t, protects, lock(t, attach(t, p, "next").Mutex(0)).Interrupted)
		}
	}
}

func TestRollbackLeavesTheMutexAsItWas(t *testing.T) {
	p := newPool(t, Options{DataSize: 1})
	waiting, mu := await(t, attach(t, p, "waiter").Mutex(0)), hold(t, p, "me")
	scribble(t, mu, p.Data())
	require.NoError(t, mu.Rollback())
	assert.Equal(t, Grant{Sequence: 3}, waiting.granted(t))
	assert.Zero(t, p.Data()[0])
	assert.ErrorIs(t, mu.Rollback(), ErrNotHeld)
}

func TestDowngradeLetsReadersInAndNoWriter(t *testing.T) {
	forEachPolicy(t, Options{DataSize: 1}, func(t *testing.T, p *Pool) {
		mu := hold(t, p, "me")
		scribble(t, mu, p.Data())
		require.NoError(t, mu.Downgrade())
		require.NoError(t, read(t, p, "reader").RUnlock())
		assert.ErrorIs(t, mu.Downgrade(), ErrNotHeld)
		require.NoError(t, mu.RUnlock())

		lock(t, mu)
		writer := attach(t, p, "writer").Mutex(0)
		writing := block(t, writer)
		require.NoError(t, mu.Downgrade())
		eventually(t, "the writer waits for us", func() bool { return mu.room.Readers.WriterWaits(p.mem) })
		assert.Nil(t, status(t, p).Mutexes[0].Holder)
		require.NoError(t, mu.me.Close())
		assert.Equal(t, Grant{Sequence: 3}, writing.granted(t), "it died as a reader")
		assert.EqualValues(t, 1, p.Data()[0])
	})
}

func TestUpdatePartsProtectsBeforeItsFunction(t *testing.T) {
	p := newPool(t, Options{DataSize: 64, JournalSize: 32})
	mu, data := attach(t, p, "me").Mutex(0), p.Data()
	for _, result := range []error{errRefused, errRefused, nil} { // a mutex's first grant takes another path
		assert.Equal(t, result, mu.UpdateParts(t.Context(), func(Grant) error {
			data[0]++
			return result
		}, data[:8]))
	}
	assert.EqualValues(t, 1, data[0])
	never := func(Grant) error { panic("it ran") }
	assert.ErrorIs(t, mu.UpdateParts(t.Context(), never, data), ErrJournalFull)
	assert.ErrorIs(t, mu.UpdateParts(t.Context(), never, make([]byte, 1)), ErrInvalid)
	assert.NoError(t, mu.UpdateParts(t.Context(), nothing))
	assert.Zero(t, testing.AllocsPerRun(10, func() { _ = mu.UpdateParts(context.Background(), nothing, data[:8]) }))
	assert.False(t, pass(t, mu).Interrupted)

	p = diskPool(t, Options{DataSize: 8})
	mu = attach(t, p, "").Mutex(0)
	pass(t, mu)
	assert.ErrorIs(t, withBadDisk(t, func() error { return mu.UpdateParts(t.Context(), never, p.Data()) }), unix.EIO)
	pass(t, attach(t, p, "next").Mutex(0))
}

func TestUpdatePartsProtectsAgainAfterAWait(t *testing.T) {
	p := newPool(t, Options{DataSize: 1})
	mu := attach(t, p, "me").Mutex(0)
	waiting := blockIn(t, func(ctx context.Context) (Grant, error) {
		return Grant{}, mu.UpdateParts(ctx, func(Grant) error {
			p.Data()[0] = 1
			_, err := mu.Wait(ctx)
			p.Data()[0] = 2
			return errors.Join(err, errRefused)
		}, p.Data())
	})
	require.NoError(t, mu.UpdateParts(t.Context(), func(Grant) error { return mu.Signal() }))
	assert.ErrorIs(t, waiting.failure(t), errRefused)
	assert.EqualValues(t, 1, p.Data()[0])
}
