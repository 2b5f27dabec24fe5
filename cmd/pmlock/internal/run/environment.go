package run

import (
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

const (
	interruptedVariable = "PMLOCK_INTERRUPTED"
	previousVariable    = "PMLOCK_PREVIOUS"
	sequenceVariable    = "PMLOCK_SEQUENCE"
	pidVariable         = "PMLOCK_PID"
	namespaceVariable   = "PMLOCK_PID_NAMESPACE"
)

// owesRepair is noted at the start, since the run around this one may be killed while we wait.
var owesRepair = os.Getenv(interruptedVariable) != "" && outerRunMayLive()

// OwesRepair reports whether this process's success may erase the interruption of a run
// around it. What lies between the two may be a mere wrapper, which repairs nothing.
func OwesRepair() bool { return owesRepair }

// outerRunMayLive is false in a daemon that has kept the variables of a run long over.
func outerRunMayLive() bool {
	pid, err := strconv.ParseUint(os.Getenv(pidVariable), 10, 31)
	if err != nil || pid == 0 {
		return false
	}
	theirs := os.Getenv(namespaceVariable)
	return theirs != "" && theirs != pidNamespace() || !errors.Is(unix.Kill(int(pid), 0), unix.ESRCH)
}

func pidNamespace() string {
	name, _ := os.Readlink("/proc/self/ns/pid") // a kernel that has only one does not name it
	return name
}

// environment replaces what an enclosing run said of its own grant, except for a
// repair that we owe it.
func environment(grant locks.Grant) []string {
	if !grant.Interrupted && owesRepair {
		grant.Interrupted, grant.Previous = true, os.Getenv(previousVariable)
	}
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return slices.Contains([]string{interruptedVariable, previousVariable, sequenceVariable, pidVariable, namespaceVariable}, name)
	})
	env = append(env, sequenceVariable+"="+strconv.FormatUint(grant.Sequence, 10), pidVariable+"="+strconv.Itoa(os.Getpid()))
	if grant.Interrupted {
		env = append(env, interruptedVariable+"=1", previousVariable+"="+grant.Previous, namespaceVariable+"="+pidNamespace())
	}
	return env
}
