package tracer

import (
	"bytes"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/streams"
)

// Variable names, in the environment of a crash test's commands, the copy that they are to use.
const Variable = "PMLOCK_CRASHTEST"

// Redirect returns the path of the copy for that of the starting pool, so that a program
// which knows its pool's name needs no change. The variable alone does nothing: the test
// must be running, be about this pool, and be an ancestor of this process.
func Redirect(path string) string {
	to := os.Getenv(Variable)
	if to == "" {
		return path
	}
	var asked unix.Stat_t
	if l, ok := labelOf(to); ok && unix.Stat(path, &asked) == nil && IDOf(&asked) == l.Origin && descendsFrom(int(l.Owner)) {
		return to
	}
	return path
}

func labelOf(path string) (Label, bool) {
	var st unix.Stat_t
	if unix.Stat(path, &st) != nil || st.Mode&unix.S_IFMT != unix.S_IFREG || int(st.Uid) != os.Geteuid() {
		return Label{}, false
	}
	fd, err := ofd.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		return Label{}, false
	}
	defer fd.Close() //nolint:errcheck // it was only read
	end := make([]byte, LabelSize)
	if _, err := unix.Pread(int(fd), end, st.Size-LabelSize); err != nil {
		return Label{}, false
	}
	return ReadLabel(end, IDOf(&st))
}

func descendsFrom(ancestor int) bool {
	pid := os.Getppid()
	for pid != ancestor && pid != 0 {
		pid = Parent(pid)
	}
	return pid != 0
}

// Parent returns the parent of a process, or 0.
func Parent(pid int) int {
	stat, err := streams.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	fields := bytes.Fields(stat[bytes.LastIndexByte(stat, ')')+1:]) // the state, and then the parent
	if err != nil || len(fields) < 2 {
		return 0
	}
	parent, _ := strconv.Atoi(string(fields[1]))
	return parent
}
