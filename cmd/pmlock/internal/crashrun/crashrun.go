// Package crashrun runs the two commands of pmlock crashtest.
package crashrun

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
	"github.com/pmlock/pmlock/internal/crashtest"
	"github.com/pmlock/pmlock/internal/tracer"
)

// Workload returns a function that runs a program with this process's standard streams.
func Workload(argv []string) func(context.Context, string) error {
	return func(ctx context.Context, pool string) error {
		cmd := command(ctx, pool, argv)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
		switch err := runAll(cmd); {
		case err == nil:
			return nil
		case cmd.ProcessState != nil:
			return fmt.Errorf("the workload failed (%s)", err.Error())
		case errors.Is(err, exec.ErrNotFound), errors.Is(err, fs.ErrNotExist):
			return fmt.Errorf("%w: %q; check its name and PATH", run.ErrNotFound, argv[0])
		default:
			return fmt.Errorf("%w: %s", run.ErrCannotStart, err.Error())
		}
	}
}

// Check returns a function that runs a shell command. What that prints goes to shown, or
// if that is nil into its error.
func Check(script string, shown *os.File) func(context.Context, crashtest.Crash) error {
	return func(ctx context.Context, crash crashtest.Crash) error {
		// A pipe would keep us waiting for whatever the command leaves running.
		output, _, err := crashtest.MemoryFile()
		if err != nil {
			return crashtest.Abort{Err: err}
		}
		defer output.Close() //nolint:errcheck // it is in memory
		cmd := command(ctx, crash.Path, []string{"/bin/sh", "-c", script})
		cmd.Env = append(cmd.Env, "PMLOCK_RETURNED="+returned(crash))
		if cmd.Stdout, cmd.Stderr = output, output; shown != nil {
			cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, shown, os.Stderr
		}
		if err = runAll(cmd); err == nil {
			return nil
		}
		text := strings.TrimSpace(err.Error() + "\n" + tail(output))
		switch code := cmd.ProcessState.ExitCode(); {
		case cmd.ProcessState == nil, code == 126:
			return crashtest.Abort{Err: fmt.Errorf("%w: the check: %s", run.ErrCannotStart, strings.ReplaceAll(text, "\n", ": "))}
		case code == 127:
			return crashtest.Abort{Err: fmt.Errorf("%w: the check: %s", run.ErrNotFound, strings.ReplaceAll(text, "\n", ": "))}
		}
		return errors.New(text)
	}
}

// returned counts each mutex's acknowledged sections.
func returned(crash crashtest.Crash) string {
	counts := make([]int, crash.Mutexes)
	for _, section := range crash.Returned {
		counts[section.Mutex]++
	}
	return strings.Trim(fmt.Sprint(counts), "[]")
}

func tail(output *os.File) string {
	const most = 4096
	size, _ := output.Seek(0, io.SeekEnd) // the exit status will do without the output
	text := make([]byte, min(size, most))
	n, _ := output.ReadAt(text, size-int64(len(text)))
	if text = text[:n]; size > most {
		return "..." + string(text[bytes.IndexByte(text, '\n')+1:])
	}
	return string(text)
}

func command(ctx context.Context, pool string, argv []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Env = append(os.Environ(), "PMLOCK_POOL="+pool, tracer.Variable+"="+pool)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// runAll runs a command, and then kills what it has left running, as power loss would.
// Orphans become our children, so that they too get the copy, and can be found.
func runAll(cmd *exec.Cmd) error {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return os.NewSyscallError("prctl", err)
	}
	inherited := children() // from a shell that ran `job & exec pmlock`
	err := cmd.Run()
	for killed := true; killed; {
		killed = false
		for pid := range children() {
			if !inherited[pid] && unix.Kill(pid, unix.SIGKILL) == nil {
				_, _ = unix.Wait4(pid, nil, 0, nil) // if it is interrupted, the next round waits again
				killed = true
			}
		}
	}
	return err
}

func children() map[int]bool {
	if unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == unix.ECHILD {
		return nil
	}
	found := map[int]bool{}
	entries, _ := os.ReadDir("/proc") // which the copy's path has shown to be there
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil && tracer.Parent(pid) == os.Getpid() {
			found[pid] = true
		}
	}
	return found
}
