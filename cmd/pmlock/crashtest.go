package main

import (
	"context"
	"errors"
	"math"
	"os"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/crashrun"
	"github.com/pmlock/pmlock/internal/crashtest"
	"github.com/pmlock/pmlock/internal/mem"
)

// errFault ends a crash test that has reported a fault.
var errFault = relayedExit{code: 1}

func crashtestCommand() *cobra.Command {
	test := crashtest.Test{States: 2000, Timeout: crashtest.DefaultTimeout}
	var check, replay string
	cmd := &cobra.Command{
		Use:   "crashtest POOL [--check COMMAND] -- COMMAND...",
		Short: "Test that a program's data survives power loss",
		Long: `Run a program on a copy of an idle pool, build the states that power loss could have
left at each barrier and at the end, and run the check on each as after a reboot.

Both commands find the copy in PMLOCK_POOL. If they open POOL by its name, they get the
copy too. The check is a shell command, which exits 0 if the state is right. It finds in
PMLOCK_RETURNED how many sections had committed before the crash: a number for each mutex.

With or without a check, it reports bytes that a section changed and neither protected nor
persisted, that it protected only after the change, or that changed under a read lock.

It exits 0, or 1 if it finds a fault. It then keeps the failing pool, and prints a command
that replays it.`,
		Example: `  pmlock crashtest bank.pool -- ./transfer bank.pool
  pmlock crashtest bank.pool --medium pmem --check './audit "$PMLOCK_POOL"' -- ./transfer bank.pool`,
		Args: func(cmd *cobra.Command, args []string) error { return checkCrashtestArgs(cmd, args, check, replay) },
		RunE: func(cmd *cobra.Command, args []string) error {
			var report string
			var failed bool
			err := untilSignal(cmd.Context(), catch(syscall.SIGINT, syscall.SIGTERM, syscall.SIGHUP), func(ctx context.Context) (err error) {
				if replay != "" {
					test.Check = crashrun.Check(check, os.Stdout)
					report, failed, err = crashtest.Replay(ctx, test, replay)
				} else {
					test.Pool, test.Workload = args[0], crashrun.Workload(args[1:])
					report, failed, err = runCrashtest(ctx, test, check)
				}
				return err
			})
			if err != nil {
				return err
			}
			return sayVerdict(cmd, report, failed)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&check, "check", "", "the shell `command` that judges each state")
	flags.Var((*mediumFlag)(&test.Medium), "medium", "what to model: pmem for cache lines, or file for pages (default pmem if the pool is on it or emulates it)")
	flags.Var((*rangesFlag)(&test.Volatile), "volatile", "offsets in the data that are not meant to be durable; END is excluded, and it may repeat")
	boundedFlag(cmd, &test.States, "states", 1, math.MaxInt32, "the most states to try")
	flags.Uint64Var(&test.Seed, "seed", 0, "chooses among the states, if there are more than that")
	flags.Var(timeoutFlag{(*seconds)(&test.Timeout)}, "timeout", "how long one run of the check may take")
	flags.StringVar(&test.Keep, "keep", "", "the `directory` in which to keep a failure (default the temporary one)")
	flags.StringVar(&replay, "replay", "", "run only the check, on the state that a failure has kept in this `directory`")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("medium", cobra.FixedCompletions([]string{"pmem", "file"}, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

func checkCrashtestArgs(cmd *cobra.Command, args []string, check, replay string) error {
	switch {
	case cmd.Flags().Changed("check") && strings.TrimSpace(check) == "":
		return errors.New("the check is empty, so it would pass anything; give a command, or leave --check out")
	case replay != "" && (check == "" || len(args) != 0):
		return errors.New("with --replay give --check, and no pool or program")
	case replay != "":
		return nil
	case cmd.ArgsLenAtDash() < 0 || cmd.ArgsLenAtDash() == len(args):
		return errors.New("give the pool, then --, and then the program to test")
	}
	return onePool(cmd, args[:cmd.ArgsLenAtDash()])
}

func runCrashtest(ctx context.Context, test crashtest.Test, check string) (report string, failed bool, err error) {
	bar := crashrun.Bar{Terminal: os.Stderr}
	if isTerminal(unix.Stderr) {
		test.Progress = bar.Show
	}
	if check != "" {
		test.Check = crashrun.Check(check, nil)
	}
	result, err := crashtest.Run(ctx, test)
	if bar.Erase(); err != nil {
		return "", false, err
	}
	replay := []string{os.Args[0], "crashtest", "--replay", result.Kept, "--check", check}
	if test.Timeout != crashtest.DefaultTimeout {
		replay = append(replay, "--timeout", test.Timeout.String())
	}
	return result.Report(crashtest.Commands{Rerun: crashtest.Quote(os.Args...), Replay: crashtest.Quote(replay...)}), result.Failed(), nil
}

func sayVerdict(cmd *cobra.Command, report string, failed bool) error {
	var text strings.Builder
	for line := range strings.SplitSeq(report, "\n") {
		text.WriteString(printable(strings.ReplaceAll(line, "\t", "    ")) + "\n")
	}
	if err := say(cmd, text.String()); err != nil || !failed {
		return err
	}
	return errFault
}

// timeoutFlag has no value for waiting for ever.
type timeoutFlag struct{ *seconds }

func (t timeoutFlag) Set(text string) error {
	if t.seconds.Set(text) != nil || *t.seconds == 0 {
		return errors.New("give the check some time, such as 2.5 or 500ms")
	}
	return nil
}

type mediumFlag crashtest.Medium

func (m *mediumFlag) Type() string   { return "pmem|file" }
func (m *mediumFlag) String() string { return "" }

func (m *mediumFlag) Set(text string) error {
	if *m = mediumFlag(map[string]crashtest.Medium{"pmem": crashtest.Pmem, "file": crashtest.File}[text]); *m == 0 {
		return errors.New("give pmem or file")
	}
	return nil
}

type rangesFlag []mem.Range

func (r *rangesFlag) Type() string   { return "START:END" }
func (r *rangesFlag) String() string { return "" }

func (r *rangesFlag) Set(text string) error {
	for part := range strings.SplitSeq(text, ",") {
		from, to, _ := strings.Cut(part, ":")
		start, startErr := strconv.Atoi(from)
		end, endErr := strconv.Atoi(to)
		if startErr != nil || endErr != nil || start < 0 || end <= start {
			return errors.New("give two offsets in rising order, such as 64:128")
		}
		*r = append(*r, mem.Range{Offset: start, Size: end - start})
	}
	return nil
}
