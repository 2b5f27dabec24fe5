package tests

import (
	"bufio"
	"bytes"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// hang is how long anything may take before it counts as hung.
const hang = 2 * time.Minute

// process is a program in a process group of its own, which ends with the test.
type process struct {
	t      *testing.T
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	output *os.File
	stdout *bufio.Reader
	stderr *os.File // a file, so that waiting for the process is not waiting for its children
	exited chan struct{}
}

// result is how a process ended. A death by signal N has code -N.
type result struct {
	code           int
	stdout, stderr string
}

func startCommand(t *testing.T, cmd *exec.Cmd) *process {
	t.Helper()
	require.NoError(t, dependOnCommand())
	output, stdout, err := os.Pipe()
	require.NoError(t, err)
	require.NoError(t, output.SetReadDeadline(time.Now().Add(hang)))
	stdin, input, err := os.Pipe()
	require.NoError(t, err)
	stderr, err := os.CreateTemp(t.TempDir(), "stderr")
	require.NoError(t, err)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = stdin, stdout, stderr
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Setpgid = true
	require.NoError(t, cmd.Start())
	closeAll(stdin, stdout)

	p := &process{t: t, cmd: cmd, stdin: input, output: output, stdout: bufio.NewReader(output), stderr: stderr, exited: make(chan struct{})}
	go func() {
		defer close(p.exited)
		_ = cmd.Wait() // the tests look at ProcessState
	}()
	t.Cleanup(func() {
		select {
		case <-p.exited: // its id may be somebody else's now; what it left ends with its input
		default:
			p.killGroup()
		}
		closeAll(input, output, stderr)
	})
	return p
}

func closeAll(files ...io.Closer) {
	for _, file := range files {
		_ = file.Close() // a test may have closed it already
	}
}

// start starts pmlock.
func start(t *testing.T, args ...string) *process {
	t.Helper()
	return startCommand(t, exec.Command(pmlock, args...))
}

// line reads a line of the process's output.
func (p *process) line() string {
	p.t.Helper()
	line, err := p.stdout.ReadString('\n')
	require.NoError(p.t, err, "stderr: %s", read(p.t, p.stderr.Name()))
	return strings.TrimSuffix(line, "\n")
}

func (p *process) signal(sig syscall.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(sig))
}

// wait waits for the process alone, and returns its code.
func (p *process) wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(hang):
		p.t.Fatalf("%q hung", p.cmd.Args)
	}
	status := p.cmd.ProcessState.Sys().(syscall.WaitStatus)
	if status.Signaled() {
		return -int(status.Signal())
	}
	return status.ExitStatus()
}

// finish closes the process's input, and waits for it and for the end of its output.
func (p *process) finish() result {
	p.t.Helper()
	closeAll(p.stdin)
	var stdout bytes.Buffer
	_, err := stdout.ReadFrom(p.stdout)
	require.NoError(p.t, err)
	return result{code: p.wait(), stdout: stdout.String(), stderr: string(read(p.t, p.stderr.Name()))}
}

// killGroup kills the process and its children.
func (p *process) killGroup() {
	p.t.Helper()
	_ = syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) // they may have just ended
	p.reapOrphans()
}

// reapOrphans waits for the process and for all that it left, and counts those.
func (p *process) reapOrphans() (orphans int) {
	p.t.Helper()
	p.wait()
	await(p.t, "the end of the process group", func() bool {
		pid, err := syscall.Wait4(-p.cmd.Process.Pid, nil, syscall.WNOHANG, nil)
		if pid > 0 {
			orphans++
		}
		return err != nil
	})
	return orphans
}

// await polls for a state of other processes that has no event of its own.
func await(t *testing.T, what string, reached func() bool) {
	t.Helper()
	for deadline := time.Now().Add(hang); !reached(); time.Sleep(time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "hung waiting for %s", what)
	}
}

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return content
}
