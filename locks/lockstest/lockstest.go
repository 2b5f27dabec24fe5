// Package lockstest tests that a program's data survives power loss. Killing a process
// cannot show that, since it loses no cache line.
//
// [Crashes] runs a workload on a pool in memory, builds the states that power loss could
// have left at each barrier and at the end, and runs a check on each as after a reboot. It
// needs no root, hardware or instrumenting. docs/testing.md says what it cannot find.
package lockstest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/pmlock/pmlock/internal/crashtest"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks"
)

// Test is a workload, and what must hold after it is cut short. Only Workload is required.
type Test struct {
	// Options creates the pool, and opens it for each function.
	Options locks.Options
	// Medium is the storage to model, whatever the test itself runs on.
	Medium Medium

	// Setup prepares the pool. All that it leaves counts as durable.
	Setup func(ctx context.Context, pool Pool) error
	// Workload is run once. It may start goroutines and processes, and must wait for them.
	Workload func(ctx context.Context, pool Pool) error
	// Check returns an error if a state is wrong. It should do what the program does when
	// it starts: the rollback of an interrupted section comes with the next grant. Its
	// changes are discarded. ctx ends after Timeout.
	Check func(ctx context.Context, pool Pool, crash Crash) error

	// Volatile is the parts of the data that are not meant to be durable.
	Volatile []Range
	// States is the most states to try. The default is 10,000.
	States int
	// Seed chooses among the states, if there are more than that.
	Seed uint64
	// Timeout is how long one call of Check may take. The default is 10 s.
	Timeout time.Duration
	// Keep is where the directory with a failing pool is made. The default is [os.TempDir].
	Keep string
}

// Medium is a kind of storage.
type Medium int

const (
	// PersistentMemory keeps or loses each 64-byte cache line that has not been flushed.
	PersistentMemory Medium = iota
	// File keeps or loses each 4,096-byte page that has not been written.
	File
)

// Range is Data()[Start:End].
type Range struct{ Start, End int }

// Pool is an open pool, which Crashes will close.
type Pool struct {
	*locks.Pool
	// Path is for code that opens the pool itself, in this process or in a child. It is
	// for package locks and the C library alone, and what opens it must close it.
	Path string
}

// Crash says what had happened when power was lost.
type Crash struct{ returned []crashtest.Section }

// Returned lists the sections of a mutex that had been acknowledged, by their
// [locks.Grant] Sequence: those whose Unlock, Update, Wait or Downgrade had committed, and
// was returning. Their changes must all be there. Those of a later section may be.
func (c Crash) Returned(mutex int) (sequences []uint64) {
	for _, s := range c.returned {
		if s.Mutex == mutex {
			sequences = append(sequences, s.Sequence)
		}
	}
	return sequences
}

const defaultStates = 10_000

// Crashes carries out a test, and fails t if Check refuses a state. With or without a
// Check it also fails t for bytes that a section changed and neither protected nor
// persisted, that it protected only after the change, or that changed under a read lock.
//
// A failure names the call and the offsets, keeps the pool, and gives a command that
// replays it. Otherwise Crashes logs how many states it tried, and whether that was all.
func Crashes(t testing.TB, test Test) {
	t.Helper()
	report, failed, err := test.run(t)
	switch {
	case err != nil:
		t.Fatalf("lockstest: %v", err)
	case failed:
		t.Errorf("\n%s", report)
	default:
		t.Log(report)
	}
}

func (test *Test) run(t testing.TB) (report string, failed bool, err error) {
	run, err := test.translate(t)
	if err != nil {
		return "", false, err
	}
	switch dir, err := toReplay(run.Name); {
	case err != nil:
		return "", false, err
	case dir != "" && run.Check != nil:
		return crashtest.Replay(t.Context(), run, dir)
	}
	// Nothing limits a file in memory, so to create too large a pool would exhaust the machine.
	if err := crashtest.FitsInMemory(test.Options.DataSize + max(test.Options.Mutexes, 1)*test.Options.JournalSize); err != nil {
		return "", false, err
	}
	start, path, err := crashtest.MemoryFile()
	if err != nil {
		return "", false, err
	}
	defer start.Close() //nolint:errcheck // it is in memory
	create := test.Options
	create.MustExist, create.Persistence = false, cmp.Or(create.Persistence, run.Medium.Persistence())
	create.EmulatePmem = create.EmulatePmem || create.Persistence == locks.None // or None would pass for Auto's choice
	if err := withPool(t.Context(), path, create, test.Setup); err != nil {
		return "", false, fmt.Errorf("the setup failed: %w", err)
	}
	run.Pool = path
	result, err := crashtest.Run(t.Context(), run)
	if err != nil {
		return "", false, err
	}
	return result.Report(commands(t, result.Kept)), result.Failed(), nil
}

func (test *Test) translate(t testing.TB) (run crashtest.Test, err error) {
	run = crashtest.Test{
		Name: nameOf(t), Keep: test.Keep, OnlyLibrary: true, States: cmp.Or(test.States, defaultStates), Seed: test.Seed,
		Timeout: test.Timeout, Medium: map[Medium]crashtest.Medium{PersistentMemory: crashtest.Pmem, File: crashtest.File}[test.Medium],
	}
	switch {
	case test.Workload == nil:
		return run, fmt.Errorf("%w: the test has no Workload; give it one", locks.ErrInvalid)
	case run.Medium == 0:
		return run, fmt.Errorf("%w: medium %d; use PersistentMemory or File", locks.ErrInvalid, test.Medium)
	case test.States < 0 || test.Timeout < 0:
		return run, fmt.Errorf("%w: States or Timeout is negative; leave it 0 for the default", locks.ErrInvalid)
	}
	for _, r := range test.Volatile {
		run.Volatile = append(run.Volatile, mem.Range{Offset: r.Start, Size: r.End - r.Start})
	}
	open := test.Options
	open.MustCreate = false
	run.Workload = func(ctx context.Context, path string) error {
		if err := withPool(ctx, path, open, test.Workload); err != nil {
			return fmt.Errorf("the workload failed: %w", err)
		}
		return nil
	}
	if test.Check != nil {
		run.Check = func(ctx context.Context, crash crashtest.Crash) error {
			return guard(ctx, t, func() error {
				return withPool(ctx, crash.Path, open, func(ctx context.Context, pool Pool) error {
					return test.Check(ctx, pool, Crash{crash.Returned})
				})
			})
		}
	}
	return run, nil
}

func withPool(ctx context.Context, path string, options locks.Options, f func(context.Context, Pool) error) (err error) {
	pool, err := locks.Open(path, options)
	if err != nil {
		return err
	}
	defer func() {
		if closeErr := pool.Close(); !errors.Is(closeErr, locks.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}()
	if f == nil {
		return nil
	}
	return f(ctx, Pool{pool, path})
}
