package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"unicode/utf8"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
	"github.com/pmlock/pmlock/locks"
)

const runName = "run"

const runHelp = `Run a command while holding a mutex. The pool is created if it is missing. Signals
are passed on to the command, and its exit code back. It takes the common forms and flags
of flock(1), but no descriptor. The -- may be left out, or come before the pool.

The command's environment has:
  PMLOCK_SEQUENCE     a number that rises with each new grant
  PMLOCK_INTERRUPTED  1 if the last section did not finish; otherwise unset
  PMLOCK_PREVIOUS     whose section that was, empty if anonymous; otherwise unset
  PMLOCK_PID          the PID of this run

A command leaves the section interrupted if it dies by a signal, exits with 128 plus a
signal's number, or fails after a signal to end. It stays so until a command exits with 0.
run then waits for all that the command left running, and holds the mutex meanwhile.
If pmlock itself is killed, the command holds the mutex until it ends; a name given
with --as then keeps it until that name runs again.`

// A run stays on the main thread, to which the kernel gives its signals. It has then
// handled a Ctrl-C by the time that it learns how the command took the same one.
func init() {
	if len(os.Args) > 1 && os.Args[1] == runName {
		runtime.LockOSThread()
	}
}

func runCommand() *cobra.Command {
	r, flock := run.Request{Warnings: stream(unix.Stderr)}, flockFlags{conflictCode: 1}
	cmd := &cobra.Command{
		Use:   runName + " POOL [flags] -- COMMAND [ARGUMENT...]",
		Short: "Run a command while holding a mutex",
		Long:  runHelp,
		Example: `  pmlock run jobs.pool -- make install
  pmlock run jobs.pool --as backup --timeout 5s -- ./backup.sh
  pmlock run -n jobs.pool -c '[ -z "$PMLOCK_INTERRUPTED" ] || ./repair.sh && ./job.sh'`,
		Args: func(cmd *cobra.Command, args []string) error {
			var pool []string
			pool, r.Command = flock.split(cmd, args)
			r.Limited = cmd.Flags().Changed("timeout")
			if err := flock.apply(cmd, &r, pool); err != nil {
				return err
			}
			switch {
			case len(r.Command) == 0 && len(pool) == 1 && cmd.ArgsLenAtDash() == 0:
				return errors.New("give the path of a pool, then a command")
			case len(r.Command) == 0:
				return errors.New("give a pool, then a command")
			case r.Options.TakeOverAfter <= 0 && cmd.Flags().Changed("take-over-after"):
				return errors.New("--take-over-after must be above 0; leave it out never to take over")
			case len(r.Name) > locks.MaxNameLength || !utf8.ValidString(r.Name): // before a pool is created
				return fmt.Errorf("--as takes UTF-8 text of at most %d bytes", locks.MaxNameLength)
			}
			return onePool(cmd, pool)
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			r.Path = args[0]
			if flock.verbose {
				r.Verbose = stream(unix.Stdout)
			}
			if flock.verbose || isTerminal(unix.Stderr) {
				r.Notices = stream(unix.Stderr)
			}
			ending, err := run.Run(r)
			if err != nil {
				return flock.explain(cmd, err)
			}
			return relay(ending)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&r.Name, "as", "", "the holder's `name`, which keeps the mutex if pmlock is killed (default anonymous)")
	flags.Var((*seconds)(&r.Timeout), "timeout", "exit with 75 after this long, such as 5s or 5; 0 tries once (default for ever)")
	flags.Var((*seconds)(&r.Options.TakeOverAfter), "take-over-after", "take over from a named holder that anybody saw dead this long ago (default never)")
	flags.Var((*octalMode)(&r.Options.Mode), "mode", "the exact permissions of a new pool (default 0600)")
	flags.BoolVarP(&r.Close, "close", "o", false, "let nothing that the command leaves behind hold the mutex, even if it is killed")
	boundedFlag(cmd, &r.Mutex, "mutex", 0, locks.MaxMutexes-1, "which mutex, from 0")
	flock.define(cmd)
	return cmd
}

func relay(ending run.Ending) error {
	switch {
	case ending.Signal != 0:
		return endedBy(ending.Signal)
	case ending.Code != 0:
		return relayedExit{code: ending.Code}
	}
	return nil
}

// stream is a standard stream on which a broken pipe is only an error. Through
// os.Stdout it would kill the run, which may be holding the mutex.
type stream int

func (s stream) Write(line []byte) (int, error) {
	n, err := unix.Write(int(s), line)
	if n < len(line) {
		return max(n, 0), cmp.Or(err, io.ErrShortWrite)
	}
	return n, nil
}

func isTerminal(fd int) bool {
	_, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	return err == nil
}
