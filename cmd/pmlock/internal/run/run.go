// Package run is `pmlock run`: it holds a mutex for as long as a command runs.
package run

import (
	"cmp"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/pmlock/pmlock/locks"
)

// Request is the mutex that a run wants, how long it will wait, and its command.
type Request struct {
	Path, Name string
	Mutex      int
	Shared     bool
	Options    locks.Options
	Limited    bool // by Timeout
	Timeout    time.Duration

	Command []string
	// Close keeps the pool's descriptor from the command, so that nothing it starts
	// can hold the mutex.
	Close bool
	// Heir is the arguments that make this program call Inherit with those that follow.
	Heir []string

	// Notices is told once whom a long wait is for, and Verbose of each step. Either may be nil.
	Notices, Verbose io.Writer
}

// Ending is how the command ended, or the signal that ended the wait.
type Ending struct {
	Code   int
	Signal syscall.Signal
}

func (e Ending) String() string {
	if e.Signal != 0 {
		return "signal: " + e.Signal.String()
	}
	return fmt.Sprint("exit status ", e.Code)
}

// Run waits for the mutex, and runs the command. The process must exit when it
// returns: what a killed command has left running may be keeping the mutex.
func Run(r Request) (Ending, error) {
	c, err := findCommand(r.Command)
	if err != nil {
		return Ending{}, err
	}
	// From before the grant, or a signal could leave a dead holder that ran nothing.
	ctx, err := catchSignals()
	if err != nil {
		return Ending{}, err
	}
	s, start := &section{Request: r}, time.Now()
	stopNotice := s.noticeLongWait()
	err = s.enter(ctx)
	stopNotice()
	if sig := keptSignal(); sig != 0 {
		return Ending{Signal: sig}, s.leave(neverStarted)
	}
	if err == nil {
		if r.Verbose != nil {
			fmt.Fprintf(r.Verbose, "pmlock: getting lock took %.6f seconds\npmlock: executing %q\n", time.Since(start).Seconds(), r.Command[0])
		}
		err = c.start(s)
	}
	if err != nil {
		return Ending{}, cmp.Or(s.leave(neverStarted), err)
	}
	return supervise(c, s)
}

// supervise waits for the command, and ends the section as the command ended.
func supervise(c *command, s *section) (Ending, error) {
	ending, forced, err := c.wait()
	how := succeeded
	switch {
	case err != nil || ending.Signal != 0:
		how = killed
	case ending.Code != 0:
		how = failed
	}
	if (how == killed || forced) && c.tether.taut() && s.bequeath(c.tether) {
		return ending, err
	}
	if err := s.leave(how); err != nil {
		return ending, fmt.Errorf("the command ran (%v), but the mutex was not released: %w", ending, err)
	}
	return ending, err
}
