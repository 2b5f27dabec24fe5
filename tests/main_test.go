package tests

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"
)

// pmlock is the pmlock command, built for this run.
var pmlock string

// roles are what this program does when a test starts it as another process.
var roles = map[string]func(args []string) error{"storm-worker": stormWorker, "parent": holdWithChild, "waiter": waitAndPass}

func TestMain(m *testing.M) {
	if len(os.Args) > 1 && roles[os.Args[1]] != nil {
		exitOn(roles[os.Args[1]](os.Args[2:]))
		os.Exit(0)
	}
	// The tests decide for themselves what is emulated.
	exitOn(os.Unsetenv("PMEM_IS_PMEM_FORCE"))
	// Orphans become our children, so a test can wait for their end.
	exitOn(unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0))
	// Under nohup or &, children would inherit these as ignored. A handler ends that.
	for _, sig := range []os.Signal{syscall.SIGHUP, syscall.SIGINT} {
		if signal.Ignored(sig) {
			signal.Notify(make(chan os.Signal, 1), sig)
		}
	}
	dir, err := os.MkdirTemp("", "pmlock-tests-")
	exitOn(err)
	pmlock = filepath.Join(dir, "pmlock")
	build := exec.Command("go", "build", "-buildvcs=false", "-ldflags=-X main.version="+builtVersion, "-o", pmlock, "../cmd/pmlock")
	build.Stderr = os.Stderr
	// The permission tests run it as another user.
	if err = errors.Join(build.Run(), os.Chmod(dir, 0o755), os.Chmod(pmlock, 0o755)); err == nil {
		m.Run()
	}
	exitOn(errors.Join(err, os.RemoveAll(dir)))
}

// dependOnCommand makes go test drop its cached result when the command's source
// changes. It counts only what is opened while tests run.
var dependOnCommand = sync.OnceValue(func() error {
	_, err := os.ReadDir("../cmd/pmlock")
	_, runErr := os.ReadDir("../cmd/pmlock/internal/run")
	return errors.Join(err, runErr)
})

func exitOn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
