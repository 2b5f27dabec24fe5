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

// descendants is all the processes of a job. A killed shell leaves its step running, and
// the next job must not overlap that. So the run is a subreaper: each orphan becomes its
// child, whatever descriptors, group or session it has. The job is over when no child is left.
type descendants struct {
	// foreign is the children that the program before us left, such as the tee of a shell's
	// >(tee log). They are not the job's, and may be waiting for our own end.
	foreign []int
}

// adoptOrphans comes before the command starts.
func adoptOrphans() (*descendants, error) {
	d := new(descendants)
	if unix.Waitid(unix.P_ALL, 0, new(unix.Siginfo), unix.WEXITED|unix.WNOHANG|unix.WNOWAIT, nil) == nil {
		d.foreign = children()
	}
	return d, unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
}

// reaped notes a child's end, after which its PID may be another's.
func (d *descendants) reaped(pid int) {
	d.foreign = slices.DeleteFunc(d.foreign, func(other int) bool { return other == pid })
}

// awaitEnd returns once the last of the job's processes has ended. A signal that comes
// meanwhile goes to those that we have adopted, and to the orphans that they leave in turn.
func (d *descendants) awaitEnd(signalled *untilSignal, notices io.Writer) {
	if _, some := d.left(); !some {
		return
	}
	ended, late := make(chan os.Signal, 1), time.After(longWait)
	signal.Notify(ended, syscall.SIGCHLD)
	defer signal.Stop(ended)
	var signals signalSet
	var sentTo []int
	for {
		pids, some := d.left()
		if !some {
			return
		}
		if fresh := takeSignals(); fresh != 0 {
			signals, sentTo = fresh, nil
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
				fmt.Fprintf(notices, "pmlock: waiting for the processes that the interrupted command left: %v\n", pids)
			}
		}
	}
}

// left reaps the children that have ended, and returns the job's that have not.
func (d *descendants) left() (pids []int, some bool) {
	for {
		pid, err := syscall.Wait4(-1, nil, syscall.WNOHANG, nil)
		if errors.Is(err, syscall.ECHILD) {
			return nil, false
		}
		if pid == 0 {
			break
		}
		d.reaped(pid)
	}
	pids = slices.DeleteFunc(children(), func(pid int) bool { return slices.Contains(d.foreign, pid) })
	// Where it can, it goes by wait4 alone, which needs nothing of /proc.
	return pids, len(pids) != 0 || len(d.foreign) == 0
}

// children lists this process's children. A zombie stays on the list, so a job that keeps
// forking and exiting cannot slip past it.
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
