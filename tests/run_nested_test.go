package tests

import (
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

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
}

func TestNoWrapperBetweenTwoRunsErasesAnInterruption(t *testing.T) {
	inner := fmt.Sprintf(`"$0" run "$1" -c '%s'`, showGrant)
	wrappers := map[string]string{
		inner + "; exit":                     "1 1 outer\n",
		"exec timeout 1000 " + inner:         "1 1 outer\n",
		"(" + inner + " &) | cat":            "1 1 outer\n",
		"unset PMLOCK_INTERRUPTED; " + inner: "1 unset unset\n", // as a script does once it has repaired
	}
	if canUnshare() {
		wrappers["unshare "+strings.Join(newPIDNamespace, " ")+" "+inner] = "1 1 outer\n"
	}
	for text, want := range wrappers {
		a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
		dieHolding(t, a, "--as", "outer")
		assert.Equal(t, want, succeeds(t, append(script(a, text, "--as", "outer"), pmlock, b)...), text)
	}
}

func TestAnInnerRunThatIsSentAFaultCountsAsKilled(t *testing.T) {
	for _, sig := range []syscall.Signal{syscall.SIGABRT, syscall.SIGSEGV, syscall.SIGBUS, syscall.SIGSYS} {
		a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
		job := start(t, nest(a, script(b, "echo in; exec cat"))...)
		require.Equal(t, "in", job.line())
		awaitCommandPID(t, a)
		require.NoError(t, syscall.Kill(inspect(t, b).Mutexes[0].Holder.PID, sig))
		awaitCommandsEnd(t, a)
		assert.Equal(t, result{code: endedBy(sig)}, job.finish())
		assert.Equal(t, "2 1 outer", grant(t, a))
	}
}

func TestADaemonOwesNothingToARunThatIsOver(t *testing.T) {
	a, b := newPool(t, locks.Options{}), newPool(t, locks.Options{})
	dieHolding(t, a)
	cmd := exec.Command(pmlock, script(b, showGrant)...)
	cmd.Env = strings.Split(strings.TrimSuffix(succeeds(t, "run", a, "env", "-0"), "\x00"), "\x00")
	require.Contains(t, cmd.Env, "PMLOCK_INTERRUPTED=1")
	assert.Equal(t, result{stdout: "1 unset unset\n"}, startCommand(t, cmd).finish())

	t.Setenv("PMLOCK_INTERRUPTED", "1")
	t.Setenv("PMLOCK_PID", "2000000000") // with no namespace named
	assert.Equal(t, "2 unset unset", grant(t, b))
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
	awaitCommandsEnd(t, b)
	for _, path := range []string{a, b} {
		fails(t, exitBusy, "which is alive", script(path, "echo entered", "--timeout", "0")...)
	}
	assert.Equal(t, endedBy(syscall.SIGUSR1), job.finish().code)
	assert.Equal(t, "2 1 outer", grant(t, a))
	assert.Equal(t, "2 1 ", grant(t, b))
}
