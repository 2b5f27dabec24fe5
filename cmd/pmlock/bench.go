package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench"
	"github.com/pmlock/pmlock/locks"
)

const benchHelp = `Measure pmlock beside other locks, with real processes, and set the results
against the project's targets. A full run takes about 4 minutes and needs a quiet
machine. Persistent memory is emulated on DRAM. A missed target is not an error,
nor is a measurement that is cut off at the time limit.

Parts, for --only:
  loads          processes that pause between sections: light, busy, server,
                 swarm, compute, io, sparse
  crowds         looping-20, looping-1000, idle-1000, idle-conditions,
                 stopped-waiter, deadline
  commands       pmlock run beside flock(1): run-once, run-200, run-one-name
  journal        failure-atomic sections: transfer, transfer-parts, protect
  shared         readers and conditions: read-1, read-2, mixed-2, mixed-8,
                 mixed-32, round-trip, slots
  disk           on an ordinary file: disk-lock, disk-update, disk-parts, disk-group
  tight          loops with no pause, for each of --processes and --sections
  probes         allocations, the CPU of a blocked waiter, re-entry after a crash,
                 and the delay from a dead waiter.

Ordinary files are made in $TMPDIR, or else /var/tmp.

A load of your own is PROCESSES,SECTION,PAUSE. Both times are spent computing, or
asleep if they begin with "sleep:". The pause is the mean of random ones.
Without --only, --load runs just those loads, and --processes or --sections just
the tight loops and the probes.

Locks:
  every-step, holder-only, none
                 pmlock with that persistence
  ...-fifo       the same with StrictFIFO (tight: 2 processes or more)
  ...-640        the same with 640 slots (tight: 1 process, empty section)
  none-1024      the same with 1,024 slots (slots)
  holder-only-c, none-c
                 through libpmlock.so, if found (tight: 1 process, empty section)
  run            pmlock run (commands)
  mutex          a robust, process-shared pthread mutex
  mutex-holder   the same with a holder word persisted on entry and exit
  flock          flock(2), or flock(1) among the commands
  pmemmutex      PMEMmutex, if libpmemobj is found (1 process)
  barrier        no lock: one store, flushed and fenced (1 process)
  pmemobj-tx     a libpmemobj transaction with a PMEMmutex, if found (journal)
  rwlock, cond   a process-shared pthread_rwlock or pthread_cond (shared)
  rwlock-writers the pthread_rwlock that prefers writers (shared)
  msync          no lock: one store and one msync (disk)`

func benchCommand() *cobra.Command {
	config, asJSON, asWorker := bench.Default(), false, false
	var loads []string
	var saved string
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure pmlock beside robust mutexes, flock and PMEMmutex",
		Long:  benchHelp,
		Example: `  pmlock bench
  pmlock bench --only busy,server --locks holder-only,mutex-holder
  pmlock bench --load 16,5us,sleep:500us --pin
  pmlock bench --locks every-step,flock --processes 1,8 --sections 0 --no-probes
  pmlock bench --rounds 9 --duration 500ms --json > results.json
  pmlock bench --show results.json`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asWorker {
				return bench.Work(cmd.InOrStdin(), cmd.OutOrStdout())
			}
			if cmd.Flags().Changed("show") {
				return showBench(cmd, saved)
			}
			for _, text := range loads {
				load, err := bench.ParseLoad(text)
				if err != nil {
					return err
				}
				config.Loads = append(config.Loads, load)
			}
			if len(config.Only) == 0 && (cmd.Flags().Changed("processes") || cmd.Flags().Changed("sections")) {
				config.Only = []string{bench.SuiteTight, bench.SuiteProbes}
			}
			signals := catch(syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGPIPE)
			return untilSignal(cmd.Context(), signals, func(ctx context.Context) error { return runBench(ctx, cmd, config, asJSON) })
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&config.Only, "only", nil, "the `parts`, loads or cases to run (default all)")
	flags.StringArrayVar(&loads, "load", nil, "a `load` of your own, such as 8,20us,sleep:200us; may be repeated")
	flags.StringSliceVar(&config.Locks, "locks", nil, "the `names` of the locks to measure (default each part's usual ones)")
	flags.BoolVar(&config.Pin, "pin", false, "pin each process to one CPU, taking the CPUs in turn")
	flags.IntSliceVar(&config.Processes, "processes", config.Processes, "the `numbers` of processes in the tight loops")
	flags.DurationSliceVar(&config.Sections, "sections", config.Sections, "the `lengths` of their critical section")
	flags.IntVar(&config.Rounds, "rounds", config.Rounds, "how often to measure everything")
	flags.DurationVar(&config.Duration, "duration", config.Duration, "the length of a tight loop's pass; a load's is four times that")
	flags.DurationVar(&config.Limit, "limit", config.Limit, "cut off a measurement that overruns by this much")
	flags.BoolVar(&config.NoProbes, "no-probes", false, "leave out the probes")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	flags.StringVar(&saved, "show", "", "measure nothing, and print the tables of a `file` that --json wrote")
	cmd.MarkFlagsMutuallyExclusive("show", "json")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("locks", cobra.FixedCompletions(bench.Locks(), cobra.ShellCompDirectiveNoFileComp)))
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("only", cobra.FixedCompletions(bench.Parts(), cobra.ShellCompDirectiveNoFileComp)))
	flags.BoolVar(&asWorker, "worker", false, "how the benchmark starts its processes; not for users")
	flags.Lookup("worker").Hidden = true
	return cmd
}

func showBench(cmd *cobra.Command, path string) error {
	document, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	var report bench.Report
	if err := json.Unmarshal(document, &report); err != nil || report.Rounds == 0 {
		return fmt.Errorf("%w: %q is not what pmlock bench --json writes", locks.ErrInvalid, path)
	}
	lines := strings.Split(report.String(), "\n")
	for i, line := range lines {
		lines[i] = printable(line)
	}
	return say(cmd, strings.Join(lines, "\n"))
}

func runBench(ctx context.Context, cmd *cobra.Command, config bench.Config, asJSON bool) error {
	// This path holds even if the command is rebuilt during the run.
	config.Command = "/proc/self/exe"
	config.Worker, config.Progress = []string{config.Command, cmd.Name(), "--worker"}, cmd.ErrOrStderr()
	report, err := bench.Run(ctx, config)
	if err != nil {
		return err
	}
	if !asJSON {
		return say(cmd, report.String())
	}
	document, err := json.MarshalIndent(report, "", "  ")
	if err != nil {
		return err
	}
	return say(cmd, printableJSON(document)+"\n")
}
