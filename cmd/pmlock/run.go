package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func runCommand() *cobra.Command {
	var r request
	cmd := &cobra.Command{
		Use:   "run POOL [flags] -- COMMAND [ARGUMENT...]",
		Short: "Run a command while holding a mutex",
		Long: `Run a command while holding a mutex, like flock(1). The pool is created if it is
missing. Signals are passed on to the command, and its exit code back.

The command's environment has:
  PMLOCK_SEQUENCE     a number that rises with each new grant
  PMLOCK_INTERRUPTED  1 if the last section did not finish; otherwise unset
  PMLOCK_PREVIOUS     whose section that was, empty if anonymous; otherwise unset

A command that dies by a signal leaves the section interrupted. It stays so until a
command exits with 0. If pmlock itself is killed, the command holds the mutex until
it ends; a name given with --as then keeps it until that name runs again.`,
		Example: `  pmlock run jobs.pool -- make install
  pmlock run jobs.pool --as backup --timeout 5s -- ./backup.sh
  pmlock run jobs.pool -- sh -c '[ -z "$PMLOCK_INTERRUPTED" ] || ./repair.sh && ./job.sh'`,
		Args: func(cmd *cobra.Command, args []string) error {
			dash := cmd.ArgsLenAtDash()
			if dash < 0 || dash == len(args) {
				return errors.New("give a pool, then --, then a command")
			}
			r.limited = cmd.Flags().Changed("timeout")
			switch {
			case r.timeout < 0:
				return errors.New("--timeout is negative; give 0 to try once, or leave it out to wait for ever")
			case r.takeOverAfter <= 0 && cmd.Flags().Changed("take-over-after"):
				return errors.New("--take-over-after must be above 0; leave it out never to take over")
			case len(r.name) > locks.MaxNameLength || !utf8.ValidString(r.name): // before a pool is created
				return fmt.Errorf("--as takes UTF-8 text of at most %d bytes", locks.MaxNameLength)
			}
			return onePool(cmd, args[:dash])
		},
		RunE: func(_ *cobra.Command, args []string) error {
			r.path = args[0]
			child, err := findCommand(args[1:])
			if err != nil {
				return err
			}
			return runLocked(r, child)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&r.name, "as", "", "the holder's `name`, which keeps the mutex if pmlock is killed (default anonymous)")
	flags.DurationVar(&r.timeout, "timeout", 0, "give up after this long, such as 5s; 0 tries once (default for ever)")
	flags.DurationVar(&r.takeOverAfter, "take-over-after", 0, "take over from a named holder seen dead for this long (default never)")
	boundedFlag(cmd, &r.mutex, "mutex", 0, locks.MaxMutexes-1, "which mutex, from 0")
	return cmd
}

func runLocked(r request, child *exec.Cmd) error {
	// From before the grant, or a signal could leave a dead holder that ran nothing.
	signals := catch(syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM,
		syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM)
	ctx, endTimeout := r.startTimeout()
	defer endTimeout()
	var s *section
	joined := make(chan error, 1)
	go func() {
		var err error
		s, err = r.join(ctx)
		joined <- err
	}()
	select {
	case sig := <-signals: // Open and Attach cannot be cancelled, but exiting in them is safe
		return endedBy(sig.(syscall.Signal))
	case err := <-joined:
		if err != nil {
			return err
		}
	}
	err := untilSignal(ctx, signals, s.enter)
	endTimeout()
	if err == nil {
		err = startCommand(child, s)
	}
	if err != nil {
		return cmp.Or(s.leave(neverStarted), err)
	}
	return supervise(child, s, signals)
}

// startTimeout limits all waiting for other processes, until end is called.
func (r request) startTimeout() (_ context.Context, end func()) {
	if !r.limited {
		return context.Background(), func() {}
	}
	return context.WithTimeout(context.Background(), r.timeout)
}

// supervise waits for the command, and ends the section as the command ended.
func supervise(child *exec.Cmd, s *section, signals <-chan os.Signal) error {
	status, err := awaitCommand(child, signals)
	how, ending := succeeded, error(nil)
	switch {
	case err != nil:
		how, ending = killed, err
	case status.Signaled():
		how, ending = killed, endedBy(status.Signal())
	case status.ExitStatus() != 0:
		how, ending = failed, relayedExit{code: status.ExitStatus()}
	}
	if err := s.leave(how); err != nil {
		return fmt.Errorf("the command ran (%v), but the mutex was not released: %w", child.ProcessState, err)
	}
	return ending
}
