package tests

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
)

func TestRunPassesOnArgumentsStreamsAndTheExitCode(t *testing.T) {
	path := newPath(t)
	p := startUnder(t, "exec 3>&1", append(script(path, `cat; printf '[%s]' "$@" >&3; echo oops >&2; exit 42`), "sh", "--as", "$HOME *", "", "--")...)
	_, err := io.WriteString(p.stdin, "input\n")
	require.NoError(t, err)
	assert.Equal(t, result{code: 42, stdout: "input\n[--as][$HOME *][][--]", stderr: "oops\n"}, p.finish())
	assert.Equal(t, "2 unset unset", grant(t, path), "a failure is not an interruption")
}

func TestRunDoesNotPassOnAnOuterGrant(t *testing.T) {
	t.Setenv("PMLOCK_INTERRUPTED", "1")
	t.Setenv("PMLOCK_PREVIOUS", "outer")
	t.Setenv("PMLOCK_SEQUENCE", "99")
	assert.Equal(t, "1 unset unset", grant(t, newPath(t)))
}

func TestRunsExcludeEachOtherOnAPoolThatTheyCreate(t *testing.T) {
	for name, flags := range map[string][]string{"anonymous": nil, "one name": {"--as", "job"}, "one slot": nil} {
		t.Run(name, func(t *testing.T) {
			path := newPath(t)
			if name == "one slot" {
				path = newPool(t, locks.Options{Slots: 1})
			}
			var runs []*process
			var want string
			for i := range 8 {
				const text = `echo "in $PMLOCK_SEQUENCE" >>"$0"; sleep 0.01; echo out >>"$0"`
				runs = append(runs, start(t, append(script(path, text, flags...), path+".log")...))
				want += fmt.Sprintf("in %d\nout\n", i+1)
			}
			for _, run := range runs {
				assert.Equal(t, result{}, run.finish())
			}
			assert.Equal(t, want, string(read(t, path+".log")))
		})
	}
}

func TestRunTimesOut(t *testing.T) {
	path := newPool(t, locks.Options{Mutexes: 2})
	holder := hold(t, path, "--as", "job")
	for _, timeout := range []string{"0", "30ms"} {
		fails(t, exitBusy, `held by "job", which is alive`, script(path, "echo entered", "--timeout", timeout)...)
		fails(t, exitBusy, `a live participant is called "job"`, script(path, "echo entered", "--timeout", timeout, "--as", "job")...)
	}
	assert.Equal(t, "1 unset unset", grant(t, path, "--mutex", "1", "--timeout", "1ns"), "a free mutex is taken")
	assert.Equal(t, result{}, holder.finish())
	assert.Equal(t, "2 unset unset", grant(t, path, "--timeout", "0"))
}

// Without --timeout the run would wait for 30s, and say so.
func TestRunTimesOutBehindAProcessThatIsStopped(t *testing.T) {
	for name, held := range map[string]int64{"in Open": poolfile.Gate.Start, "in Attach": poolfile.Drive(1, 0).Start} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			path := newPool(t, locks.Options{Slots: 1})
			stopped, err := os.OpenFile(path, os.O_RDWR, 0)
			require.NoError(t, err)
			require.NoError(t, unix.FcntlFlock(stopped.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK, Start: held, Len: 1}))
			r := start(t, script(path, "echo entered", "--timeout", "0")...).finish()
			assert.Equal(t, result{code: exitBusy, stderr: r.stderr}, r)
			assert.Regexp(t, `helping \(context deadline exceeded\); .* one that is stopped`, r.stderr)
			// Unlocked outright: a child of a parallel test may have a copy until its exec.
			require.NoError(t, unix.FcntlFlock(stopped.Fd(), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK}))
			closeAll(stopped)
			assert.Equal(t, "1 unset unset", grant(t, path, "--timeout", "0"))
		})
	}
}

func TestRunRefusesAMutexThatIsNotThere(t *testing.T) {
	fails(t, exitUsage, "there is no mutex 1", script(newPool(t, locks.Options{}), "", "--mutex", "1")...)
	path := newPath(t)
	fails(t, exitMissing, "--mutexes 4", script(path, "", "--mutex", "3")...)
	assert.NoFileExists(t, path)
}

func TestRunDoesNotWaitForASlotThatCannotComeFree(t *testing.T) {
	path := newPool(t, locks.Options{Slots: 1})
	holder := hold(t, path, "--as", "only")
	fails(t, exitNoSlots, "backup --slots", script(path, "", "--timeout", "10ms")...)
	holder.killGroup()
	fails(t, exitNoSlots, "backup --slots", script(path, "")...)
}

func TestADeadNameKeepsTheMutexUntilItReturnsOrIsTakenOver(t *testing.T) {
	path := newPool(t, locks.Options{})
	dieHolding(t, path, "--as", "job")
	fails(t, exitBusy, `"job", which is dead`, script(path, "echo entered", "--timeout", "50ms", "--take-over-after", "1h")...)
	waiter := queue(t, path, "waiter")
	assert.Equal(t, "1 1 job", grant(t, path, "--as", "job", "--timeout", "0"))
	assert.Equal(t, result{stdout: "2 unset unset\n"}, waiter.finish())

	dieHolding(t, path, "--as", "job")
	assert.Equal(t, "4 1 job", grant(t, path, "--take-over-after", "10ms"))
	passesCheck(t, path)
}

func TestOnlySuccessClearsAnInterruption(t *testing.T) {
	path := newPool(t, locks.Options{})
	assert.Equal(t, result{code: 128 + 9}, start(t, script(path, "kill -9 $$", "--as", "first")...).finish())
	assert.Equal(t, result{code: 3, stdout: "2 1 first\n"}, start(t, script(path, showGrant+"; exit 3", "--as", "second")...).finish())
	assert.Equal(t, "3 1 second", grant(t, path))
	assert.Equal(t, "4 unset unset", grant(t, path))
}

func TestACommandThatNeverStartsRepairsNothingAndInterruptsNothing(t *testing.T) {
	path, garbage := newPool(t, locks.Options{}), filepath.Join(t.TempDir(), "garbage")
	require.NoError(t, os.WriteFile(garbage, []byte{0, 1, 2}, 0o700)) // only exec finds this out
	tryAll := func(name string) {
		fails(t, exitNotFound, "command not found", "run", path, "--as", name, "--", "pmlock-no-such-command")
		fails(t, exitCannotStart, "permission denied", "run", path, "--as", name, "--", path)
		fails(t, exitCannotStart, "exec format error", "run", path, "--as", name, "--", garbage)
	}
	tryAll("job")
	assert.Equal(t, "2 unset unset", grant(t, path))

	dieHolding(t, path, "--as", "job")
	tryAll("job")
	fails(t, exitBusy, `"job", which is dead`, script(path, "", "--timeout", "0")...)

	succeeds(t, "release", path)
	tryAll("other")
	assert.Equal(t, "5 1 other", grant(t, path))
}

func TestRunReportsADeadlockWithItsOwnDeath(t *testing.T) {
	path := newPool(t, locks.Options{Mutexes: 2})
	dieHolding(t, path, "--as", "job", "--mutex", "1")
	pool, err := locks.Open(path, locks.Options{})
	require.NoError(t, err)
	defer closeAll(pool)
	other, err := pool.Attach("other")
	require.NoError(t, err)
	_, err = other.Mutex(0).TryLock()
	require.NoError(t, err)
	granted := make(chan error, 1)
	go func() {
		_, err := other.Mutex(1).Lock(t.Context())
		granted <- err
	}()
	fails(t, exitDeadlock, "lock that one first", script(path, "echo entered", "--as", "job")...)
	assert.Equal(t, "1 1 job", grant(t, path, "--as", "job", "--mutex", "1"))
	assert.NoError(t, <-granted)
}
