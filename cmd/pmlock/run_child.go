package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks"
)

// livenessFloor is the lowest number for the descriptor that keeps the slot alive
// in the command. Scripts redirect 3 to 9, and round numbers such as 10 and 200.
const livenessFloor = 41

var (
	errNotFound    = errors.New("command not found")
	errCannotStart = errors.New("cannot start the command")
)

// findCommand comes before the lock, so that a typing mistake changes nothing.
func findCommand(argv []string) (*exec.Cmd, error) {
	path, err := exec.LookPath(argv[0])
	if err != nil && !errors.Is(err, exec.ErrDot) { // a shell obeys "." in PATH too
		return nil, startError(argv[0], err)
	}
	return &exec.Cmd{Path: path, Args: argv, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr}, nil
}

// startError does not wrap the cause, which would pass for one about the pool.
func startError(name string, err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %q; check its name, PATH, and a script's #! line", errNotFound, name)
	}
	var errno syscall.Errno
	if errors.As(err, &errno) {
		err = errno
	}
	return fmt.Errorf("%w %q: %s; it must be an executable program, or a script with a #! line", errCannotStart, name, err.Error())
}

func startCommand(child *exec.Cmd, s *section) error {
	liveness, err := host.Of(s.me).Liveness()
	if err != nil {
		return err
	}
	defer func() { _ = liveness.Close() }() // nothing was written through it
	// Not ExtraFiles, which would replace descriptors that our caller passed on.
	fd, err := unix.FcntlInt(liveness.Fd(), unix.F_DUPFD, livenessFloor)
	if err != nil {
		return fmt.Errorf("%w: no descriptor from %d up is free; raise ulimit -n", errCannotStart, livenessFloor)
	}
	defer func() { _ = unix.Close(fd) }()
	child.Env = environment(s.grant)
	if err := child.Start(); err != nil {
		return startError(child.Args[0], err)
	}
	return nil
}

// environment replaces what an enclosing `pmlock run` said of its own grant.
func environment(grant locks.Grant) []string {
	const interrupted, previous, sequence = "PMLOCK_INTERRUPTED", "PMLOCK_PREVIOUS", "PMLOCK_SEQUENCE"
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == interrupted || name == previous || name == sequence
	})
	env = append(env, sequence+"="+strconv.FormatUint(grant.Sequence, 10))
	if grant.Interrupted {
		env = append(env, interrupted+"=1", previous+"="+grant.Previous)
	}
	return env
}

// awaitCommand passes signals on to the command until it ends.
func awaitCommand(child *exec.Cmd, signals <-chan os.Signal) (syscall.WaitStatus, error) {
	done := make(chan error)
	go func() { done <- child.Wait() }()
	for {
		select {
		case sig := <-signals:
			_ = child.Process.Signal(sig) // it may have just ended
		case err := <-done:
			if child.ProcessState == nil {
				return 0, fmt.Errorf("cannot tell how the command ended: %w", err)
			}
			return child.ProcessState.Sys().(syscall.WaitStatus), nil
		}
	}
}
