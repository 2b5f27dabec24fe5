package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
	"github.com/pmlock/pmlock/locks"
)

// flockFlags is what `pmlock run` takes so that it can stand in for flock(1).
type flockFlags struct {
	nonblock, verbose, shared bool
	wait                      time.Duration
	conflictCode              int
	script                    string
	unlock, noFork            bool // refused, with a reason
}

func (f *flockFlags) define(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVarP(&f.nonblock, "nonblock", "n", false, "exit with 1 if the mutex is busy")
	flags.VarP((*seconds)(&f.wait), "wait", "w", "exit with 1 if it is still busy after so many `seconds`")
	flags.VarP(bounded{&f.conflictCode, 0, 255}, "conflict-exit-code", "E", "exit with this `code` instead, after -n, -w or --timeout")
	flags.StringVarP(&f.script, "command", "c", "", "run this `script` with $SHELL -c")
	f.modeFlag(cmd, "shared", "s", true, "hold the mutex beside other readers; the command must change nothing")
	f.modeFlag(cmd, "exclusive", "x", false, "hold the mutex alone, which is the default")
	flags.BoolVar(&f.verbose, "verbose", false, "say how long the wait took, or why it failed")

	flags.BoolVar(&f.nonblock, "nb", false, "")
	flags.BoolVar(&f.nonblock, "nonblocking", false, "")
	f.modeFlag(cmd, "e", "e", false, "")
	flags.BoolVarP(&f.unlock, "unlock", "u", false, "")
	flags.BoolVarP(&f.noFork, "no-fork", "F", false, "")
	for _, name := range []string{"nb", "nonblocking", "e", "unlock", "no-fork"} {
		flags.Lookup(name).Hidden = true
	}
}

// modeFlag defines a flag that chooses the mode. The last one given counts.
func (f *flockFlags) modeFlag(cmd *cobra.Command, name, short string, shared bool, usage string) {
	cmd.Flags().BoolFuncP(name, short, usage, func(value string) error {
		on, err := strconv.ParseBool(value)
		f.shared = on == shared
		return err
	})
}

// apply adds the flags' meaning to a request. operands is what came before the command.
func (f *flockFlags) apply(cmd *cobra.Command, r *run.Request, operands []string) error {
	given := cmd.Flags().Changed
	switch r.Shared = f.shared; {
	case given("command") && len(r.Command) > 0:
		return fmt.Errorf("unexpected argument %q; -c takes the whole script as one argument", r.Command[0])
	case given("command"):
		r.Command = []string{cmp.Or(os.Getenv("SHELL"), "/bin/sh"), "-c", f.script}
	}
	switch {
	case f.unlock || len(r.Command) == 0 && len(operands) == 1 && isNumber(operands[0]):
		return errors.New("a descriptor cannot be locked or unlocked, since pmlock has to see how the section ends; " +
			"for ( flock -n 9; COMMANDS ) 9>FILE write pmlock run -n FILE -c 'COMMANDS'")
	case f.noFork:
		return errors.New("pmlock has to stay, to see how the command ends; leave out -F, since signals are passed on")
	case given("wait") && given("timeout"):
		return errors.New("give -w or --timeout, not both")
	case f.nonblock:
		r.Limited, r.Timeout = true, 0
	case given("wait"):
		r.Limited, r.Timeout = true, f.wait
	}
	return nil
}

func isNumber(text string) bool {
	_, err := strconv.ParseUint(text, 10, 32)
	return err == nil
}

// explain makes a run's error what a user of flock expects, or tells them why it is not.
func (f *flockFlags) explain(cmd *cobra.Command, err error) error {
	given := cmd.Flags().Changed
	var busy run.Busy
	switch {
	case errors.Is(err, locks.ErrNotPool) || errors.Is(err, syscall.EISDIR):
		return fmt.Errorf("%w; unlike flock, pmlock needs a file of its own", err)
	case !errors.As(err, &busy) || !f.nonblock && !given("wait") && !given("conflict-exit-code"):
		return err
	case f.conflictCode == 0 && run.OwesRepair():
		return fmt.Errorf("%w; -E 0 is not obeyed, since it would clear the interruption of the run around this one", err)
	case f.verbose || busy.Stuck: // otherwise flock is silent, and cron sends no mail
		complain(err)
	}
	return relayedExit{code: f.conflictCode}
}

// markCommand puts into a command line the -- that flock(1) does without, so that
// the command's flags stay its own. It goes before the first word after the pool.
func markCommand(args []string) []string {
	if len(args) == 0 || args[0] != runName {
		return args
	}
	flags, rest := runCommand().Flags(), args[1:]
	flags.SetInterspersed(false)
	flags.Usage = func() {}
	for _, isPool := range []bool{true, false} {
		if flags.Parse(rest) != nil || flags.ArgsLenAtDash() >= 0 || flags.NArg() == 0 {
			return args // cobra meets the same, and knows what to say
		}
		if rest = flags.Args(); isPool {
			rest = rest[1:]
		}
	}
	return slices.Concat(args[:len(args)-len(rest)], []string{"--"}, rest)
}
