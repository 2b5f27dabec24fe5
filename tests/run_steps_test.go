package tests

import (
	"fmt"
	"os"
	"slices"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// step is a job whose foreground step lasts until the input is closed.
const step = "sh -c 'echo in; exec cat'; :"

func TestAKilledJobsStepKeepsTheLockAsUnderFlock(t *testing.T) {
	flock, run := bothTools(t)
	for _, l := range []lockTool{flock, run} {
		job := l.hold(`LOCK FILE sh -c "` + step + `"`)
		job.signal(syscall.SIGTERM)
		job.wait()
		job.echoes()
		assert.True(t, l.busy(), l.program)
		next := l.start("LOCK FILE echo next")
		job.finish()
		assert.Equal(t, result{stdout: "next\n"}, next.finish())
		job.reapOrphans()
	}
}

func TestTheMutexOfAKilledJobIsReleasedWhenItsStepEnds(t *testing.T) {
	for _, test := range []struct {
		name, text string
		code       int
	}{
		{"", step, 143},
		{"job", step, 143},
		{"job", `trap 'exit 1' TERM; exec 3<&0; sh -c 'echo in; exec cat' <&3 & wait`, 1},
	} {
		path := newPool(t, locks.Options{})
		job := start(t, script(path, test.text, "--as", test.name)...)
		require.Equal(t, "in", job.line())
		job.signal(syscall.SIGTERM)
		assert.Equal(t, test.code, job.wait())
		for _, name := range []string{"", test.name} {
			assert.Equal(t, result{code: 1}, start(t, script(path, "echo entered", "-n", "--as", name)...).finish())
		}
		next := queue(t, path, "next")
		job.finish()
		assert.Equal(t, result{stdout: "2 1 " + test.name + "\n"}, next.finish())
		job.reapOrphans()
	}
}

func TestWithCloseWhatAKilledJobLeavesHoldsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	job := start(t, script(path, step, "--close", "--as", "job")...)
	require.Equal(t, "in", job.line())
	job.signal(syscall.SIGTERM)
	assert.Equal(t, 143, job.wait())
	assert.Equal(t, "2 1 job", grant(t, path, "-n"))
	job.echoes()
	job.killGroup()
}

func TestWhatAFailedJobLeavesHoldsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	job := start(t, script(path, "exec 3<&0; cat <&3 & exit 143")...)
	assert.Equal(t, 143, job.wait())
	assert.Equal(t, "2 unset unset", grant(t, path, "-n"))
	job.echoes()
	job.killGroup()
}

// nest returns the arguments for a run whose command is another.
func nest(outer string, inner []string) []string {
	return slices.Concat([]string{"run", outer, "--as", "outer", "--", pmlock}, inner)
}

func TestANestedJobIsToldOfEitherInterruption(t *testing.T) {
	a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
	told := func(text string) string { return start(t, nest(a, script(b, showGrant+text))...).finish().stdout }
	dieHolding(t, a, "--as", "outer")
	assert.Equal(t, "1 1 outer\n", told("; exit 1"))
	assert.Equal(t, "2 1 outer\n", told(""), "a failed repair is tried again")
	assert.Equal(t, "3 unset unset\n", told(""))

	start(t, script(b, "kill -9 $$", "--as", "inner")...).finish()
	assert.Equal(t, "5 1 inner\n", told(""))

	dieHolding(t, a, "--as", "outer")
	between := script(a, fmt.Sprintf(`"$0" run "$1" -c '%s'; :`, showGrant), "--as", "outer")
	assert.Equal(t, "6 unset unset\n", succeeds(t, append(between, pmlock, b)...), "a script between them does the repair")
}

func TestANestedJobIsToldAlthoughTheOuterRunIsKilledDuringTheWait(t *testing.T) {
	a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
	dieHolding(t, a, "--as", "outer")
	holder := hold(t, b)
	job := start(t, nest(a, script(b, showGrant))...)
	await(t, "the inner run to queue", func() bool { return len(inspect(t, b).Mutexes[0].Waiters) == 1 })
	job.signal(syscall.SIGKILL)
	job.wait()
	holder.finish()
	assert.Equal(t, "2 1 outer\n", job.finish().stdout)
	job.reapOrphans()
}

func TestANestedRunThatSkipsItsJobErasesNoInterruption(t *testing.T) {
	a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
	holder, skipping := hold(t, b), nest(a, script(b, "echo entered", "-n", "-E", "0"))
	assert.Empty(t, succeeds(t, skipping...))
	dieHolding(t, a, "--as", "outer")
	fails(t, exitBusy, "would clear", skipping...)
	holder.finish()
	assert.Equal(t, "3 1 outer", grant(t, a))
}

func TestAKilledNestedJobInterruptsBothSectionsAndKeepsBoth(t *testing.T) {
	a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
	job := start(t, nest(a, script(b, step))...)
	require.Equal(t, "in", job.line())
	require.NoError(t, syscall.Kill(awaitCommandPID(t, b), syscall.SIGUSR1))
	assert.Equal(t, endedBy(syscall.SIGUSR1), job.wait())
	for _, path := range []string{a, b} {
		fails(t, exitBusy, "which is alive", script(path, "echo entered", "--timeout", "0")...)
	}
	job.finish()
	assert.Equal(t, "2 1 outer", grant(t, a))
	assert.Equal(t, "2 1 ", grant(t, b))
	job.reapOrphans()
}

// awaitCommandPID returns the command of the run that holds mutex 0, which may be
// at work before the run has noted it.
func awaitCommandPID(t *testing.T, path string) (pid int) {
	await(t, "the command's PID", func() bool {
		pid = inspect(t, path).Mutexes[0].Holder.CommandPID
		return pid != 0
	})
	return pid
}

func TestACommandThatOutlivesItsRunKeepsThePoolsName(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := hold(t, path)
	holder.signal(syscall.SIGKILL)
	holder.wait()
	require.NoError(t, os.Remove(path))
	fails(t, exitBusy, "in use", script(path, "echo entered", "--timeout", "0")...)
	assert.Equal(t, result{code: 1}, start(t, script(path, "echo entered", "-n")...).finish())
	next := start(t, script(path, showGrant)...)
	holder.finish()
	assert.Equal(t, result{stdout: "1 unset unset\n"}, next.finish())
	holder.reapOrphans()
}
