package run

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// A killed shell leaves its step running, and the next job must not overlap that. So a run
// is a subreaper: each orphan becomes its child, whatever descriptors, group or session it
// has. The job is over when no child is left.

func adoptOrphans() error { return unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

func hasChildren() bool {
	return unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == nil
}

// runInChild is for a process that had children before it became pmlock, such as the tee of
// a shell's >(tee log). Those and their orphans are not the job's, and may be waiting for our
// own end. So a new process does the run, and this one passes on its signals and its ending.
func runInChild() (Ending, error) {
	c := command{argv: os.Args}
	path, err := os.Executable()
	if err == nil {
		c.pid, err = spawn(path, c.argv, os.Environ(), nil, true)
	}
	if err != nil {
		return Ending{}, fmt.Errorf("%w: pmlock cannot start itself again: %s", ErrCannotStart, err.Error())
	}
	return c.wait()
}

// awaitOrphans returns once the last of the job's processes has ended. A signal that comes
// meanwhile goes to those that we have adopted, and to the orphans that they leave in turn.
func awaitOrphans(signalled *untilSignal, notices io.Writer) {
	if !reap() {
		return
	}
	ended, late := make(chan os.Signal, 1), time.After(longWait)
	signal.Notify(ended, syscall.SIGCHLD)
	defer signal.Stop(ended)
	var signals signalSet
	var sentTo []int
	for reap() {
		pids := children()
		if fresh := takeSignals(); fresh != 0 {
			signals, sentTo = fresh.forBackground(), nil
		}
		for _, pid := range pids {
			if !slices.Contains(sentTo, pid) {
				signals.send(pid)
			}
		}
		sentTo = pids
		select {
		case <-ended:
		case <-signalled.next():
		case <-late:
			if notices != nil {
				fmt.Fprintf(notices, "pmlock: waiting for the processes that the interrupted command left: %v; Ctrl-C or SIGTERM ends them\n", pids)
			}
		}
	}
}

// reap reaps the children that have ended, and reports whether any is left.
func reap() bool {
	for {
		if pid, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil); pid <= 0 {
			return !errors.Is(err, syscall.ECHILD)
		}
	}
}

// children lists this process's children, as far as /proc shows them.
func children() (pids []int) {
	// /proc may be that of an outer PID namespace, and number processes differently.
	depth := len(namespacePIDs("self")) - 1
	lists, _ := filepath.Glob("/proc/self/task/*/children") // the pattern is well formed
	for _, list := range lists {
		text, _ := os.ReadFile(list) // a thread that has ended has no children
		for child := range strings.FieldsSeq(string(text)) {
			if depth > 0 {
				names := namespacePIDs(child)
				if len(names) <= depth {
					continue
				}
				child = names[depth]
			}
			if pid, err := strconv.Atoi(child); err == nil {
				pids = append(pids, pid)
			}
		}
	}
	return pids
}

// namespacePIDs returns a process's PID in each namespace, from that of /proc inwards.
func namespacePIDs(process string) []string {
	status, _ := os.ReadFile("/proc/" + process + "/status") // another user's may be hidden
	_, rest, _ := strings.Cut(string(status), "\nNSpid:")
	line, _, _ := strings.Cut(rest, "\n")
	return strings.Fields(line)
}
