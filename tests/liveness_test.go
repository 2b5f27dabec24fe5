package tests

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/locks"
)

// holdWithChild takes the lock through the Go API, and starts a child that echoes its input.
func holdWithChild(args []string) error {
	pool, err := locks.Open(args[0], locks.Options{})
	if err != nil {
		return err
	}
	me, err := pool.Attach("")
	if err != nil {
		return err
	}
	if _, err := me.Mutex(0).Lock(context.Background()); err != nil {
		return err
	}
	child := exec.Command("sh", "-c", "echo in; exec cat")
	child.Stdin, child.Stdout = os.Stdin, os.Stdout
	return child.Run()
}

// echoes shows that a cat which the process started is still running.
func (p *process) echoes() {
	p.t.Helper()
	_, err := io.WriteString(p.stdin, "still here\n")
	require.NoError(p.t, err)
	require.Equal(p.t, "still here", p.line())
}

func TestLivenessEndsWithTheProcessWhateverChildrenItLeaves(t *testing.T) {
	path := newPool(t, locks.Options{})
	parent := startCommand(t, exec.Command(os.Args[0], "parent", path))
	require.Equal(t, "in", parent.line())
	fails(t, exitBusy, "which is alive", script(path, "", "--timeout", "0")...)
	parent.signal(syscall.SIGKILL)
	parent.wait()
	assert.Equal(t, "2 1 ", grant(t, path, "--timeout", "0"))
	parent.echoes()
	parent.killGroup()
	passesCheck(t, path)
}

func TestAStoppedHolderIsNeverTakenOver(t *testing.T) {
	for _, name := range []string{"", "sleeper"} {
		path := newPool(t, locks.Options{})
		holder := hold(t, path, "--as", name)
		pid := holder.cmd.Process.Pid
		require.NoError(t, syscall.Kill(-pid, syscall.SIGSTOP))
		await(t, "the holder to stop", func() bool { return procField(t, pid, "State") == "T" })

		fails(t, exitBusy, "which is alive", script(path, "echo entered", "--take-over-after", "1ms", "--timeout", "150ms")...)
		fails(t, exitBusy, "only a dead holder", "release", path)
		fails(t, exitBusy, "stop all its users", "repair", path)

		require.NoError(t, syscall.Kill(-pid, syscall.SIGCONT))
		assert.Equal(t, result{}, holder.finish())
		assert.Equal(t, "2 unset unset", grant(t, path))
	}
}

func TestAWaiterThatNeverReturnsInterruptsNothing(t *testing.T) {
	path := newPool(t, locks.Options{})
	holder := hold(t, path)
	doomed := queue(t, path, "doomed")
	next := queue(t, path, "next")
	doomed.killGroup()
	assert.Equal(t, result{}, holder.finish())
	assert.Equal(t, result{stdout: "2 unset unset\n"}, next.finish())
	passesCheck(t, path)
}

// procField returns the first word of a line of /proc/PID/status.
func procField(t *testing.T, pid int, field string) string {
	t.Helper()
	match := regexp.MustCompile(`(?m)^` + field + `:\s+(\S+)`).FindSubmatch(read(t, fmt.Sprintf("/proc/%d/status", pid)))
	require.NotNil(t, match)
	return string(match[1])
}
