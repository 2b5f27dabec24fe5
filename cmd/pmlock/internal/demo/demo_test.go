package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/locks"
)

// unprotected is the lock without its journal.
type unprotected struct{ locker }

func (unprotected) Protect(...[]byte) error {
	runtime.Gosched() // takes about as long
	return nil
}

// noLock lets everyone in, and tells them of an interruption so that the demo ends.
type noLock struct{ unprotected }

func (noLock) Update(ctx context.Context, f func(locks.Grant) error) error {
	return errors.Join(f(locks.Grant{Interrupted: true}), ctx.Err())
}

var workers = map[string]func(*worker){
	"whole": func(*worker) {},
	"without-journal": func(w *worker) {
		whole := w.group
		w.group = func(from, to int) locker { return unprotected{whole(from, to)} }
	},
	"without-lock": func(w *worker) { w.group = func(int, int) locker { return noLock{} } },
	"failing":      func(*worker) { panic("out of order") },
	"slow":         func(*worker) { time.Sleep(50 * time.Millisecond) },
	"starved":      func(*worker) { _, _ = io.Copy(io.Discard, os.Stdin) },
}

func TestMain(m *testing.M) {
	if len(os.Args) < 2 || workers[os.Args[1]] == nil {
		m.Run()
		return
	}
	if err := work(os.Args[2:], workers[os.Args[1]]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func configFor(kind string, seed uint64) Config {
	return Config{
		Workers: 3, Duration: time.Nanosecond, Overtime: 2 * time.Minute, Seed: seed, Command: []string{os.Args[0], kind},
		Started:  func(locks.Status) error { return nil },
		Progress: func(Report) error { return nil },
	}
}

// runUntil runs demos until done is satisfied: where kills land is chance. However
// slow the machine, each lasts until a kill has landed inside the critical section.
func runUntil(t *testing.T, kind string, done func(Report, error) bool) {
	t.Helper()
	for seed := range uint64(200) {
		if done(Run(t.Context(), configFor(kind, seed))) {
			return
		}
	}
	t.Fatal("it never happened")
}

func TestBooksBalanceThoughKillsLandEverywhere(t *testing.T) {
	var inside, inLock, undone uint64
	runUntil(t, "whole", func(r Report, err error) bool {
		require.NoError(t, err)
		require.EqualValues(t, Capital, r.Total)
		require.GreaterOrEqual(t, r.DeepestLevel, 1)
		require.GreaterOrEqual(t, r.Kills, r.KillsInside+r.KillsInLock)
		require.GreaterOrEqual(t, r.Kills, r.Reentries)
		require.GreaterOrEqual(t, r.Reentries, r.Undone)
		inside, inLock, undone = inside+r.KillsInside, inLock+r.KillsInLock, undone+r.Undone
		return min(inside, inLock, undone, r.Passages) >= 3
	})
}

func TestBooksDoNotBalanceWithAPartMissing(t *testing.T) {
	for _, kind := range []string{"without-journal", "without-lock"} {
		t.Run(kind, func(t *testing.T) {
			runUntil(t, kind, func(r Report, err error) bool {
				if err != nil {
					require.ErrorIs(t, err, ErrUnbalanced)
					require.NotEqualValues(t, Capital, r.Total)
				}
				return err != nil
			})
		})
	}
}

func TestADemoGoesOnUntilItHasShownSomething(t *testing.T) {
	r, err := Run(t.Context(), configFor("slow", 1))
	require.NoError(t, err)
	assert.NotZero(t, r.KillsInside)
	assert.NotZero(t, r.Reentries)
}

func TestADemoThatShowedNothingSaysSo(t *testing.T) {
	config := configFor("starved", 1)
	config.Overtime = 50 * time.Millisecond
	r, err := Run(t.Context(), config)
	require.ErrorIs(t, err, ErrInconclusive)
	assert.GreaterOrEqual(t, r.Elapsed, config.Overtime)
	assert.EqualValues(t, Capital, r.Total)
}

func TestAFailingWorkerEndsTheDemo(t *testing.T) {
	config := configFor("failing", 1)
	config.Duration = time.Hour
	_, err := Run(t.Context(), config)
	assert.ErrorContains(t, err, "out of order")
}

// The tests below use a file for a device: only the choice between the two needs a real one.

func auditor(t *testing.T, s *site) *locks.Participant {
	me, err := s.pool.Attach("auditor")
	require.NoError(t, err)
	return me
}

func TestADeviceIsUsedAgainAfterADemoWasKilled(t *testing.T) {
	for _, signed := range []bool{false, true} {
		path := filepath.Join(t.TempDir(), "device")
		first, err := onDevice(path)
		require.NoError(t, err)
		if signed {
			b, err := first.furnish(auditor(t, first))
			require.NoError(t, err)
			me, err := first.pool.Attach("teller-30")
			require.NoError(t, err)
			_, err = me.Mutex(0).TryLock()
			require.NoError(t, err)
			b.tellers[29].passages.Add(1)
			b.bank.accounts[0].Add(1)
			require.NoError(t, me.Mutex(0).Protect(locks.Part(&b.bank)))
		}
		_, err = onDevice(path)
		require.ErrorIs(t, err, locks.ErrInUse, "the first demo is still running")
		require.NoError(t, first.close())

		second, err := onDevice(path)
		require.NoError(t, err)
		b, err := second.furnish(auditor(t, second))
		require.NoError(t, err)
		status, err := second.pool.Status()
		require.NoError(t, err)
		assert.Nil(t, status.Mutexes[0].Holder)
		assert.Zero(t, b.tellers[29].passages.Load())
		assert.False(t, status.Mutexes[0].Interrupted)
		assert.EqualValues(t, Capital, b.bank.Total())
		require.NoError(t, second.close())
	}
}

func TestSomebodyElsesPoolOnADeviceIsLeftAlone(t *testing.T) {
	for _, size := range []int{4096, geometry.DataSize} {
		path := filepath.Join(t.TempDir(), "device")
		pool, err := locks.Open(path, locks.Options{DataSize: size, EmulatePmem: true})
		require.NoError(t, err)
		copy(pool.Data()[100:], "precious")
		require.NoError(t, pool.Close())
		before, errBefore := os.ReadFile(path)

		_, err = onDevice(path)
		require.ErrorIs(t, err, fs.ErrExist)
		after, errAfter := os.ReadFile(path)
		require.NoError(t, errors.Join(errBefore, errAfter))
		if size == geometry.DataSize { // only its data can tell, so the demo has opened it once
			before[format.OpensWord.Bytes()]++
		}
		assert.Equal(t, before, after)
	}
}
