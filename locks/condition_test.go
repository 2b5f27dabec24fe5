package locks

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/ofd"
)

// await locks mu, and returns once its Wait sleeps.
func await(t *testing.T, mu *Mutex) *call {
	lock(t, mu)
	return blockIn(t, mu.Wait)
}

func TestSignalWakesTheOldestAndBroadcastTheRest(t *testing.T) {
	p := open(t, newPath(t), Options{})
	mus := []*Mutex{attach(t, p, "").Mutex(0), attach(t, p, "").Mutex(0), attach(t, p, "").Mutex(0)}
	require.NoError(t, mus[0].Signal(), "with no waiter it does nothing")
	first := await(t, mus[0])
	woken := make(chan *Mutex, 4)
	for _, mu := range []*Mutex{mus[1], mus[2], mus[2]} {
		waiting := await(t, mu)
		go func() {
			assert.NoError(t, errors.Join(waiting.failure(t), mu.Unlock()))
			woken <- mu
		}()
	}
	require.NoError(t, mus[2].Signal())
	assert.False(t, first.granted(t).Interrupted)
	require.NoError(t, errors.Join(mus[0].Broadcast(), mus[0].Unlock()))
	assert.ElementsMatch(t, []*Mutex{mus[1], mus[2], mus[2]}, []*Mutex{<-woken, <-woken, <-woken})
}

func TestWaitCommitsAndFailsWithoutTheMutex(t *testing.T) {
	p := newPool(t, Options{DataSize: 8})
	mu, other := attach(t, p, "me").Mutex(0), attach(t, p, "other").Mutex(0)
	assert.ErrorIs(t, second(mu.Wait(t.Context())), ErrNotHeld)
	lock(t, mu)
	require.NoError(t, mu.Protect(p.Data()))
	p.Data()[0] = 1
	waiting := blockIn(t, mu.Wait)
	waiting.cancel()
	require.ErrorIs(t, waiting.failure(t), context.Canceled)
	assert.ErrorIs(t, mu.Unlock(), ErrNotHeld)

	waiting = await(t, mu)
	require.NoError(t, mu.me.Close())
	assert.ErrorIs(t, waiting.failure(t), ErrClosed)
	assert.False(t, lock(t, other).Interrupted)
	assert.EqualValues(t, 1, p.Data()[0])
}

func TestSignalOutlivesItsWaiter(t *testing.T) {
	for name, lose := range map[string]func(t *testing.T, mu *Mutex) (afterSignal func()){
		"gives up": func(t *testing.T, mu *Mutex) func() {
			waiting := await(t, mu)
			return func() {
				waiting.cancel()
				require.ErrorIs(t, waiting.failure(t), context.Canceled)
			}
		},
		"is paused": func(t *testing.T, mu *Mutex) func() {
			require.NoError(t, second(mu.joinCondition()))
			return func() {}
		},
		"dies after another goroutine's Wait": func(t *testing.T, mu *Mutex) func() {
			require.NoError(t, second(mu.joinCondition()))
			return func() { require.NoError(t, errors.Join(second(mu.joinCondition()), mu.me.fd.Unlock(ofd.Range{}))) }
		},
		"dies": func(t *testing.T, mu *Mutex) func() {
			require.NoError(t, second(mu.joinCondition()))
			return func() { require.NoError(t, mu.me.fd.Unlock(ofd.Range{})) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			afterSignal := lose(t, attach(t, p, "first").Mutex(0))
			next := await(t, attach(t, p, "next").Mutex(0))
			signaller := hold(t, p, "signaller")
			require.NoError(t, signaller.Signal())
			afterSignal()
			require.NoError(t, signaller.Unlock())
			next.granted(t)
		})
	}
}

func TestInterruptedSectionWakesTheWaiters(t *testing.T) {
	for name, c := range map[string]struct {
		holder    string
		interrupt func(*testing.T, *Mutex)
	}{
		"death":   {"", func(t *testing.T, mu *Mutex) { require.NoError(t, mu.me.Close()) }},
		"Abandon": {"holder", func(t *testing.T, mu *Mutex) { require.NoError(t, mu.Abandon()) }},
		"re-entry": {"holder", func(t *testing.T, mu *Mutex) {
			require.NoError(t, mu.me.Close())
			pass(t, attach(t, mu.me.pool, "holder").Mutex(0))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			waiting := await(t, attach(t, p, "waiter").Mutex(0))
			c.interrupt(t, hold(t, p, c.holder))
			assert.Equal(t, name != "re-entry", waiting.granted(t).Interrupted)
		})
	}
}

func TestGoroutinesTakeTurnsByTheCondition(t *testing.T) {
	const players, rounds = 6, 50
	p := open(t, newPath(t), Options{})
	mus := []*Mutex{attach(t, p, "").Mutex(0), attach(t, p, "").Mutex(0)}
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	defer cancel()
	var turn int
	var group sync.WaitGroup
	for n := range players {
		group.Go(func() {
			mu := mus[n%len(mus)]
			lock(t, mu)
			for range rounds {
				for turn%players != n {
					if !assert.NoError(t, second(mu.Wait(ctx))) {
						return
					}
				}
				turn++
				assert.NoError(t, mu.Broadcast())
			}
			assert.NoError(t, mu.Unlock())
		})
	}
	group.Wait()
	assert.Equal(t, players*rounds, turn)
}

func TestWaitInsideUpdate(t *testing.T) {
	p := newPool(t, Options{DataSize: 16})
	mu, data, refused := attach(t, p, "me").Mutex(0), p.Data(), errors.New("refused")
	waiting := blockIn(t, func(ctx context.Context) (Grant, error) {
		return Grant{}, mu.Update(ctx, func(Grant) error {
			before := mu.Protect(data[:8])
			data[0] = 1
			after := errors.Join(second(mu.Wait(ctx)), mu.Protect(data[8:]))
			data[8] = 1
			return errors.Join(before, after, refused)
		})
	})
	require.NoError(t, mu.Signal())
	require.EqualError(t, waiting.failure(t), "refused")
	assert.False(t, pass(t, mu).Interrupted)
	assert.Equal(t, []byte{1, 0}, []byte{data[0], data[8]}, "the Wait committed, and the error rolled back the rest")
}

func TestAnUndoneUpdatePassesItsSignalOn(t *testing.T) {
	refused := errors.New("refused")
	for name, fail := range map[string]func() error{
		"error":  func() error { return refused },
		"panic":  func() error { panic(refused) },
		"Goexit": func() error { runtime.Goexit(); return nil },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{DataSize: 1})
			mu, item := attach(t, p, "first").Mutex(0), p.Data()
			blockIn(t, func(ctx context.Context) (Grant, error) {
				defer func() { _ = recover() }()
				return Grant{}, mu.Update(ctx, func(Grant) error {
					assert.NoError(t, errors.Join(second(mu.Wait(ctx)), mu.Protect(item)))
					item[0] = 0
					return fail()
				})
			})
			next := await(t, attach(t, p, "next").Mutex(0))
			producer := hold(t, p, "producer")
			item[0] = 1
			require.NoError(t, errors.Join(producer.Signal(), producer.Unlock()))
			assert.False(t, next.granted(t).Interrupted)
			assert.EqualValues(t, 1, item[0])
		})
	}
}
