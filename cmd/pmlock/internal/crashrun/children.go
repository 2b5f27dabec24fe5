package crashrun

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/tracer"
)

// runAll runs a command, whose streams are files, until it or ctx ends. It then kills what the
// command has left running, as power loss would. Orphans become our children, so that they
// too get the copy, and can be found.
func runAll(ctx context.Context, cmd *exec.Cmd) (end unix.WaitStatus, err error) {
	if err := unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0); err != nil {
		return 0, os.NewSyscallError("prctl", err)
	}
	inherited := children() // from a shell that ran `job & exec pmlock`
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	stop := context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() }) // it may have ended
	// Orphans are reaped as they end, since the command may be waiting for one to be gone.
	for pid := 0; pid != cmd.Process.Pid && (err == nil || err == unix.EINTR); {
		pid, err = unix.Wait4(-1, &end, 0, nil)
	}
	if stop() {
		_ = cmd.Process.Release() // which cannot fail here
	}
	for killed := true; killed; {
		killed = false
		for pid := range children() {
			if !inherited[pid] && unix.Kill(pid, unix.SIGKILL) == nil {
				_, _ = unix.Wait4(pid, nil, 0, nil) // if it is interrupted, the next round waits again
				killed = true
			}
		}
	}
	return end, os.NewSyscallError("wait4", err)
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

func describe(end unix.WaitStatus) string {
	if end.Signaled() {
		return fmt.Sprint("signal: ", end.Signal())
	}
	return fmt.Sprint("exit status ", end.ExitStatus())
}
