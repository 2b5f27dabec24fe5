package tests

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// endedBy is how pmlock reports a signal. By SIGINT it dies, so that a shell's loop ends.
func endedBy(sig syscall.Signal) int {
	if sig == syscall.SIGINT {
		return -int(sig)
	}
	return 128 + int(sig)
}

func TestRunPassesOnSignals(t *testing.T) {
	path := newPool(t, locks.Options{})
	for i, sig := range []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM} {
		holder := hold(t, path, "--as", "job")
		holder.signal(sig)
		assert.Equal(t, endedBy(sig), holder.wait())
		assert.Equal(t, fmt.Sprint(2*i+2, " 1 job"), grant(t, path, "--timeout", "0"), sig)
	}
}

func TestACommandThatFailsAfterASignalToEndIsInterrupted(t *testing.T) {
	for _, test := range []struct {
		sig  syscall.Signal
		code int
		next string
	}{
		{syscall.SIGHUP, 1, "2 1 "}, {syscall.SIGINT, 2, "2 1 "}, {syscall.SIGQUIT, 5, "2 1 "}, {syscall.SIGTERM, 255, "2 1 "},
		{syscall.SIGTERM, 0, "2 unset unset"}, {syscall.SIGUSR1, 5, "2 unset unset"},
	} {
		path := newPool(t, locks.Options{})
		holder := start(t, script(path, fmt.Sprintf(`trap 'exit %d' %d; echo in; while :; do sleep 0.01; done`, test.code, test.sig))...)
		require.Equal(t, "in", holder.line())
		holder.signal(test.sig)
		assert.Equal(t, result{code: test.code}, holder.finish())
		assert.Equal(t, test.next, grant(t, path), test)
	}
}

// atTerminal starts a run as the leader of a new terminal's session.
func atTerminal(t *testing.T, args ...string) (p *process, keys *os.File, screen *bufio.Reader) {
	name, keys := openTerminal(t)
	// setsid does not fork, since it leads no group: the shell around it does.
	p = startCommand(t, exec.Command("sh", slices.Concat([]string{"-c", `setsid -c "$@" <"$0" >"$0"; exit`, name, pmlock}, args)...))
	return p, keys, bufio.NewReader(keys)
}

// The run is stopped meanwhile, so a second signal could not merge with the first.
func TestOneKeyAtATerminalIsOneSignal(t *testing.T) {
	const job = `n=0; trap 'n=$((n+1)); echo got' INT QUIT; trap 'echo "count $n"; exit 1' TERM; echo "$PMLOCK_PID"; while :; do sleep 0.01; done`
	for _, key := range []string{"\x03", "\x1c"} {
		for _, wrapper := range []string{"env", "setsid"} { // the second leaves the terminal's group
			path := newPool(t, locks.Options{})
			p, keys, screen := atTerminal(t, "run", path, wrapper, "sh", "-c", "ulimit -c 0; "+job)
			line := func() string {
				text, err := screen.ReadString('\n')
				require.NoError(t, err)
				return strings.TrimSpace(text)
			}
			run, err := strconv.Atoi(line())
			require.NoError(t, err)
			t.Cleanup(func() { closeAll(keys) }) // a hang-up ends a run that a failure has left
			if wrapper == "env" {
				require.NoError(t, syscall.Kill(run, syscall.SIGSTOP))
				await(t, "the run to stop", func() bool { return procField(t, run, "State") == "T" })
			}
			_, err = keys.WriteString(key)
			require.NoError(t, err)
			assert.Contains(t, line(), "got")
			require.NoError(t, syscall.Kill(run, syscall.SIGCONT))
			await(t, "the run to take its signal", func() bool { return strings.Trim(procField(t, run, "ShdPnd"), "0") == "" })
			require.NoError(t, syscall.Kill(run, syscall.SIGTERM))
			assert.Equal(t, "count 1", line(), wrapper)
			assert.Equal(t, 1, p.wait())
		}
	}
}

func TestAHangUpReachesTheCommandOfASessionsLeader(t *testing.T) {
	path := newPool(t, locks.Options{})
	p, keys, screen := atTerminal(t, script(path, "echo in; exec sleep 1000")...)
	_, err := screen.ReadString('\n')
	require.NoError(t, err)
	closeAll(keys)
	assert.Equal(t, endedBy(syscall.SIGHUP), p.wait())
	assert.Equal(t, "2 1 ", grant(t, path))
}

func TestRunUnderNohupLeavesHangupsIgnored(t *testing.T) {
	r := startUnder(t, "trap '' HUP", script(newPath(t), "kill -HUP $PPID $$; echo survived")...).finish()
	assert.Equal(t, result{stdout: "survived\n"}, r)
}

func TestASignalThatTheCallerIgnoresIsNotPassedOn(t *testing.T) {
	const job = `trap 'echo survived; exit' USR2; echo in; while :; do sleep 0.01; done`
	p := startUnder(t, "trap '' TERM", "run", newPath(t), "env", "--default-signal=TERM", "sh", "-c", job)
	require.Equal(t, "in", p.line())
	mask, err := strconv.ParseUint(procField(t, p.cmd.Process.Pid, "SigIgn"), 16, 64)
	require.NoError(t, err)
	assert.NotZero(t, mask&(1<<(syscall.SIGTERM-1)))
	p.signal(syscall.SIGTERM)
	p.signal(syscall.SIGUSR2)
	assert.Equal(t, "survived\n", p.finish().stdout)
}

func TestASignalEndsAWaitAndRunsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := hold(t, path, "--as", "job")
	waiter := queue(t, path, "waiter")
	waiter.signal(syscall.SIGTERM)
	assert.Equal(t, result{code: endedBy(syscall.SIGTERM)}, waiter.finish())

	interruptOnceOpen(t, path, "--as", "job") // waits for the name
	assert.Equal(t, result{}, holder.finish())
	assert.Equal(t, "2 unset unset", grant(t, path))

	lockWholeFile(t, path)
	interruptOnceOpen(t, path) // waits in Open
}

func interruptOnceOpen(t *testing.T, path string, flags ...string) {
	t.Helper()
	p := start(t, script(path, "echo entered", flags...)...)
	pool, err := os.Stat(path)
	require.NoError(t, err)
	await(t, "the pool to be opened", func() bool {
		descriptors, err := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.cmd.Process.Pid))
		require.NoError(t, err)
		return slices.ContainsFunc(descriptors, func(link string) bool {
			file, err := os.Stat(link)
			return err == nil && os.SameFile(file, pool)
		})
	})
	p.signal(syscall.SIGTERM)
	assert.Equal(t, result{code: endedBy(syscall.SIGTERM)}, p.finish())
}

func TestTheCommandHoldsTheMutexAfterRunIsKilled(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := start(t, script(path, "exec 3>&- 4>&- 5>&- 6>&- 7>&- 8>&- 9>&-; echo in; exec cat")...)
	require.Equal(t, "in", holder.line())
	holder.signal(syscall.SIGKILL)
	holder.wait()

	fails(t, exitBusy, "which is alive", script(path, "echo entered", "--timeout", "50ms")...)
	fails(t, exitBusy, "which is alive", "release", path)
	fails(t, exitBusy, "in use", "repair", path)
	waiter := queue(t, path, "waiter")
	holder.echoes()
	holder.finish()
	assert.Equal(t, result{stdout: "2 1 \n"}, waiter.finish(), "nobody saw how the command ended")
	assert.Equal(t, 1, holder.reapOrphans())
	passesCheck(t, path)
}

func TestWhatTheCommandLeavesRunningHoldsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	p := start(t, script(path, "exec 3<&0; cat <&3 &", "--as", "job")...)
	require.Zero(t, p.wait())
	assert.Empty(t, inspect(t, path).Attached)
	assert.Equal(t, "2 unset unset", grant(t, path, "--as", "job", "--timeout", "0"))
	succeeds(t, "repair", path)
	p.echoes()
	p.killGroup()
}
