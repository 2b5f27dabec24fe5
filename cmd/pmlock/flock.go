package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/run"
	"github.com/pmlock/pmlock/locks"
)

// flockFlags is what `pmlock run` takes so that it can stand in for flock(1).
type flockFlags struct {
	nonblock, verbose, shared bool
	wait                      time.Duration
	conflictCode              int
	script                    *string // of -c
}

const (
	noDescriptors = "a descriptor cannot be locked or unlocked, since pmlock has to see how the section ends; " +
		"for ( flock -n 9; COMMANDS ) 9>FILE write pmlock run -n FILE -c 'COMMANDS'"
	noRanges = "a pool has no byte ranges; create one with --mutexes, and choose with --mutex"
)

// refusedFlags is those of flock that pmlock knows only to say what to write instead.
var refusedFlags = []struct {
	name, short string
	takesValue  bool
	reason      string
}{
	{"unlock", "u", false, noDescriptors},
	{"fd", "", true, noDescriptors},
	{"no-fork", "F", false, "pmlock has to stay, to see how the command ends; leave out -F, since signals are passed on"},
	{"fcntl", "", false, "pmlock does not exclude a program that locks the file with fcntl; " +
		"leave out --fcntl if all the lock's users will be pmlock's"},
	{"start", "", true, noRanges},
	{"length", "", true, noRanges},
}

// flockNames is the long flags of util-linux 2.42's flock, but for --nb.
var flockNames = []string{"close", "conflict-exit-code", "exclusive", "fcntl", "fd", "help", "length", "no-fork",
	"nonblocking", "shared", "start", "timeout", "unlock", "verbose", "version", "wait"}

// spellOut completes a flag as flock does, which takes any start that fits only one.
func spellOut(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	fits := func(full string) bool { return strings.HasPrefix(full, name) }
	if i := slices.IndexFunc(flockNames, fits); i >= 0 && !slices.ContainsFunc(flockNames[i+1:], fits) {
		name = flockNames[i]
	}
	if name == "nb" || name == "nonblocking" {
		return "nonblock"
	}
	return pflag.NormalizedName(name)
}

func (f *flockFlags) define(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.SetNormalizeFunc(spellOut)
	flags.BoolVarP(&f.nonblock, "nonblock", "n", false, "exit with 1 if the mutex is busy")
	flags.VarP((*seconds)(&f.wait), "wait", "w", "exit with 1 if it is still busy after so many `seconds`")
	flags.VarP(bounded{&f.conflictCode, 0, 255}, "conflict-exit-code", "E", "exit with this `code` instead, after -n, -w or --timeout")
	flags.FuncP("command", "c", "run this `script` with $SHELL -c", func(script string) error {
		f.script = &script
		return nil
	})
	f.modeFlag(cmd, "shared", "s", true, "hold the mutex beside other readers; the command must change nothing")
	f.modeFlag(cmd, "exclusive", "x", false, "hold the mutex alone, which is the default")
	flags.BoolVar(&f.verbose, "verbose", false, "say how long the wait took, or why it failed")

	flags.BoolP("version", "V", false, "print the version")
	cmd.Version = version
	cmd.SetVersionTemplate("pmlock {{.Root.Version}}\n")

	f.modeFlag(cmd, "exclusive-too", "e", false, "")
	flags.Lookup("exclusive-too").Hidden = true
	for _, refused := range refusedFlags {
		define := flags.BoolFuncP
		if refused.takesValue {
			define = flags.FuncP
		}
		define(refused.name, refused.short, "", func(string) error { return nil })
		flags.Lookup(refused.name).Hidden = true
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

// split parts the arguments into those that name the pool, and the command.
func (f *flockFlags) split(cmd *cobra.Command, args []string) (pool, command []string) {
	switch dash := cmd.ArgsLenAtDash(); {
	case dash < 0 || len(args) == 0:
		return args, nil
	case dash > 0:
		return args[:dash], args[dash:]
	case len(args) > 2 && (args[1] == "-c" || args[1] == "--command"): // -- FILE -c SCRIPT
		f.script = &args[2]
		return args[:1], args[3:]
	case len(args) > 1 && args[1] == "--":
		return args[:1], args[2:]
	}
	return args[:1], args[1:] // -- FILE COMMAND
}

// apply adds the flags' meaning to a request. operands is what came before the command.
func (f *flockFlags) apply(cmd *cobra.Command, r *run.Request, operands []string) error {
	given := cmd.Flags().Changed
	for _, refused := range refusedFlags {
		if given(refused.name) {
			return errors.New(refused.reason)
		}
	}
	switch r.Shared = f.shared; {
	case f.script != nil && len(r.Command) > 0:
		return fmt.Errorf("unexpected argument %q; -c takes the whole script as one argument", r.Command[0])
	case f.script != nil:
		r.Command = []string{cmp.Or(os.Getenv("SHELL"), "/bin/sh"), "-c", *f.script}
	}
	switch {
	case len(r.Command) == 0 && len(operands) == 1 && isNumber(operands[0]):
		return errors.New(noDescriptors)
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
