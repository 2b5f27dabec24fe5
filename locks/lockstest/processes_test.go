package lockstest_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/locks/lockstest"
)

const rounds = 15

// Mutex n guards two words. The first words share a line.
func pair(mutex int) (a, b int) { return 8 * mutex, 4096 + 64*mutex }

// jobs are what a child process or a goroutine does. None closes the pool.
var jobs = map[string]func(u user){
	"adds": func(u user) {
		for n := range rounds {
			a, b := pair(n % 2)
			u.addToBoth(n%2, a, b)
		}
	},
	"reads": func(u user) {
		for n := range rounds {
			a, b := pair(n % 2)
			granted(u.Mutex(n % 2).RLock(u.ctx))
			expect(u.get(a) == u.get(b), "a reader sees half a section")
			must(u.Mutex(n % 2).RUnlock())
		}
	},
	"dies": func(u user) {
		a, b := pair(0)
		u.lock()
		must(u.mu.Protect(u.word(a), u.word(b)))
		u.set(a, u.get(a)+1)
		must(syscall.Kill(os.Getpid(), syscall.SIGKILL))
	},
	"forgets": func(u user) {
		a, b := pair(1)
		granted(u.Mutex(1).Lock(u.ctx))
		must(u.Mutex(1).Protect(u.word(a)))
		u.set(a, u.get(a)+1)
		u.set(b, u.get(b)+1)
		must(u.Mutex(1).Unlock())
	},
}

func child(job, path string) error {
	pool, err := locks.Open(path, locks.Options{})
	if err != nil {
		return err
	}
	return act(context.Background(), pool, "", jobs[job])
}

func inProcess(_ context.Context, pool lockstest.Pool, job string) error {
	cmd := exec.Command(os.Args[0], "child", job, pool.Path)
	if out, err := cmd.CombinedOutput(); err != nil && (job != "dies" || cmd.ProcessState.Exited()) {
		return fmt.Errorf("%s: %w: %s", job, err, out)
	}
	return nil
}

func inGoroutine(ctx context.Context, pool lockstest.Pool, job string) error {
	return act(ctx, pool.Pool, "", jobs[job])
}

func together(medium lockstest.Medium, start func(context.Context, lockstest.Pool, string) error, names ...string) lockstest.Test {
	return lockstest.Test{
		Options: locks.Options{Slots: 8, Mutexes: 2, DataSize: 8192}, Medium: medium, States: 300,
		Workload: func(ctx context.Context, pool lockstest.Pool) error {
			var all sync.WaitGroup
			errs := make([]error, len(names))
			for n, job := range names {
				all.Go(func() { errs[n] = start(ctx, pool, job) })
			}
			all.Wait()
			return errors.Join(errs...)
		},
		Check: checking(2, func(u user, crash lockstest.Crash) {
			for mutex := range 2 {
				a, b := pair(mutex)
				expect(u.get(a) == u.get(b), "mutex %d guards %d and %d", mutex, u.get(a), u.get(b))
				expect(u.get(a) >= len(crash.Returned(mutex)), "an acknowledged section is lost")
			}
		}),
	}
}

func TestProcessesAndGoroutinesThatRunTogetherAreNotBlamedForEachOther(t *testing.T) {
	for name, medium := range media {
		t.Run(name, func(t *testing.T) {
			sections := fmt.Sprintf("ok: %d sections", 2*rounds)
			assert.Contains(t, passes(t, together(medium, inProcess, "adds", "dies", "adds", "reads", "dies")), sections)
			assert.Contains(t, passes(t, together(medium, inGoroutine, "adds", "adds", "reads", "reads")), sections)
		})
	}
}

func TestAFaultInOneOfSeveralProcessesIsFound(t *testing.T) {
	test := together(lockstest.PersistentMemory, inProcess, "adds", "forgets", "adds")
	test.States = 10_000
	report := fails(t, test)
	assert.Contains(t, report, "data[4160:4161]"+uncovered)
	assert.Contains(t, report, "processes_test.go")
	assert.Contains(t, report, "mutex 1 guards")
}
