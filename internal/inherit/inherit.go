// Package inherit lets `pmlock run` do the one thing that the public API rules
// out: give a child process the descriptor that keeps a participant alive.
package inherit

import (
	"io"
	"os"
)

// Liveness returns a copy of the descriptor of a *locks.Participant. While any
// process has it open the participant counts as alive, until its Close. Package
// locks sets it.
var Liveness func(participant io.Closer) (*os.File, error)
