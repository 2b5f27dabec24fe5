package run

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/host"
)

// descriptorFloor is the lowest number for a descriptor that the command inherits
// from us. Scripts redirect 3 to 9, and round numbers such as 10 and 200.
const descriptorFloor = 41

// The errors of a command that never ran.
var (
	ErrNotFound    = errors.New("command not found")
	ErrCannotStart = errors.New("cannot start the command")
)

// command is the process that a run starts.
type command struct {
	path string
	argv []string
	pid  int
}

// findCommand comes before the lock, so that a typing mistake changes nothing.
func findCommand(argv []string) (*command, error) {
	path, err := exec.LookPath(argv[0])
	if _, set := os.LookupEnv("PATH"); !set {
		for _, dir := range []string{"/bin/", "/usr/bin/"} { // where execvp looks then
			if errors.Is(err, exec.ErrNotFound) && unix.Access(dir+argv[0], unix.X_OK) == nil && argv[0] != "" {
				path, err = exec.LookPath(dir + argv[0])
			}
		}
	}
	if err != nil && !errors.Is(err, exec.ErrDot) { // a shell obeys "." in PATH too
		return nil, startError(argv[0], err)
	}
	return &command{path: path, argv: argv}, nil
}

// startError does not wrap the cause, which would pass for one about the pool.
func startError(name string, err error) error {
	if errors.Is(err, exec.ErrNotFound) || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w: %q; check its name, PATH, and a script's #! line", ErrNotFound, name)
	}
	var errno syscall.Errno
	if errors.As(err, &errno) {
		err = errno
	}
	return fmt.Errorf("%w %q: %s; it must be an executable program, or a script with a #! line", ErrCannotStart, name, err.Error())
}

func (c *command) start(s *section) (err error) {
	var keep []int
	defer func() {
		for _, fd := range keep {
			_ = unix.Close(fd) // nothing was written through it
		}
	}()
	if !s.Close { // they keep the mutex if this process is killed
		if keep, err = host.Of(s.me).Liveness(descriptorFloor); err != nil {
			return fmt.Errorf("%w: too few descriptors from %d up are free (%s); raise ulimit -n", ErrCannotStart, descriptorFloor, err.Error())
		}
	}
	host.Of(s.me).Holds(s.Mutex, s.since, 0)
	if c.pid, err = spawn(c.path, c.argv, environment(s.grant), keep, false); err != nil {
		return startError(c.argv[0], err)
	}
	host.Of(s.me).Holds(s.Mutex, s.since, c.pid)
	return nil
}

// wait passes signals on to the command until it ends, and reaps orphans meanwhile.
func (c *command) wait() (Ending, error) {
	stop := passSignals(c.pid)
	defer stop()
	for {
		// A child stays a zombie for now, so that no signal can reach another with its PID.
		pid, err := awaitZombie()
		if pid == c.pid {
			stop()
		}
		var status syscall.WaitStatus
		if err == nil {
			_, err = syscall.Wait4(pid, &status, syscall.WNOHANG, nil)
		}
		switch {
		case err != nil:
			return Ending{}, fmt.Errorf("cannot tell how the command ended: %w", err)
		case pid != c.pid:
		case status.Signaled():
			return Ending{Signal: status.Signal()}, nil
		default:
			return Ending{Code: status.ExitStatus()}, nil
		}
	}
}
