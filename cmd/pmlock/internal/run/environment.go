package run

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/pmlock/pmlock/locks"
)

const (
	interruptedVariable = "PMLOCK_INTERRUPTED"
	previousVariable    = "PMLOCK_PREVIOUS"
	sequenceVariable    = "PMLOCK_SEQUENCE"
	pidVariable         = "PMLOCK_PID"
)

// parent is noted at the start, since the run around this one may be killed while we wait.
var parent = os.Getppid()

// Nested reports whether this process is the command of another run. No script is
// between the two, then, to repair what the outer one guards or to see how a job ended.
func Nested() bool { return os.Getenv(pidVariable) == strconv.Itoa(parent) }

// OwesRepair reports whether this process's success would erase the interruption of
// the run around it.
func OwesRepair() bool { return Nested() && os.Getenv(interruptedVariable) != "" }

// environment replaces what an enclosing run said of its own grant, except for a
// repair that we owe it.
func environment(grant locks.Grant) []string {
	if !grant.Interrupted && OwesRepair() {
		grant.Interrupted, grant.Previous = true, os.Getenv(previousVariable)
	}
	env := slices.DeleteFunc(os.Environ(), func(entry string) bool {
		name, _, _ := strings.Cut(entry, "=")
		return name == interruptedVariable || name == previousVariable || name == sequenceVariable || name == pidVariable
	})
	env = append(env, sequenceVariable+"="+strconv.FormatUint(grant.Sequence, 10), pidVariable+"="+strconv.Itoa(os.Getpid()))
	if grant.Interrupted {
		env = append(env, interruptedVariable+"=1", previousVariable+"="+grant.Previous)
	}
	return env
}
