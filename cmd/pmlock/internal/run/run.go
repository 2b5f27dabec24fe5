// Package run is `pmlock run`: it holds a mutex for as long as a command runs.
package run

import (
	"cmp"
	"fmt"
	"io"
	"syscall"
	"time"

	"github.com/pmlock/pmlock/internal/host"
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
	// Close lets nothing that the command leaves behind hold the mutex: it gets no
	// descriptor of the pool, and is not waited for.
	Close bool

	// Notices is told once whom a long wait is for, and Verbose of each step. Either may be nil.
	Notices, Verbose io.Writer
	// Warnings is told what even a script must hear.
	Warnings io.Writer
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

// outcome says what a command that ended so has made of its section.
func (e Ending) outcome() outcome {
	// Shells and many runtimes exit with 128 plus the signal that ended them, or their step.
	const bySignal, lastSignal = 128, 64
	switch {
	case e == Ending{}:
		return succeeded
	case e.Signal != 0, bySignal < e.Code && e.Code <= bySignal+lastSignal, askedToEnd():
		return killed
	}
	return failed
}

// Run waits for the mutex, and runs the command. It takes over the process's signals and
// children, so the process must exit when it returns.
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
	if hasChildren() {
		return runInChild()
	}
	s, start := &section{Request: r}, time.Now()
	stopNotice := s.noticeLongWait()
	err = s.enter(ctx)
	stopNotice()
	if sig := keptSignal(); sig != 0 {
		return Ending{Signal: sig}, s.leave(neverStarted)
	}
	if err != nil {
		return Ending{}, cmp.Or(s.leave(neverStarted), err)
	}
	if r.Verbose != nil {
		fmt.Fprintf(r.Verbose, "pmlock: getting lock took %.6f seconds\npmlock: executing %q\n", time.Since(start).Seconds(), r.Command[0])
	}
	return supervise(ctx, c, s)
}

// supervise runs the command, and ends the section as the command ended.
func supervise(signalled *untilSignal, c *command, s *section) (Ending, error) {
	adoptErr := adoptOrphans()
	if err := c.start(s); err != nil {
		return Ending{}, cmp.Or(s.leave(neverStarted), err)
	}
	ending, err := c.wait()
	how := ending.outcome()
	if err != nil {
		how = killed
	}
	if how == killed && !s.Close {
		if adoptErr != nil { // as under qemu-user. If we end without leaving, the job's descriptors keep the mutex
			return ending, err
		}
		host.Of(s.me).Holds(s.Mutex, s.since, 0)
		awaitOrphans(signalled, s.Notices)
	}
	if err := s.leave(how); err != nil {
		return ending, fmt.Errorf("the command ran (%v), but the mutex was not released: %w", ending, err)
	}
	return ending, err
}
