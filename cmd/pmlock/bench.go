package main

import (
	"context"
	"encoding/json"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench"
)

const benchHelp = `Measure pmlock beside other locks, with real processes, and set the results
against the project's targets. A full run takes 2 to 3 minutes and needs a quiet
machine. Persistent memory is emulated on DRAM. A missed target is not an error.

Locks:
  every-step, holder-only, none
                 pmlock with that persistence
  ...-fifo       the same with StrictFIFO (2 processes or more)
  ...-640        the same with 640 slots, not 64 (1 process, empty section)
  none-c         none through libpmlock.so, if found (1 process, empty section)
  mutex          a robust, process-shared pthread mutex
  mutex-holder   the same with a holder word persisted on entry and exit
  flock          flock(2)
  pmemmutex      PMEMmutex, if libpmemobj is found (1 process)
  barrier        no lock: one store, flushed and fenced (1 process)

The probes measure allocations, the CPU of a blocked waiter, re-entry after a
crash, and the delay from a dead waiter. Their ordinary file is made in $TMPDIR,
or else /var/tmp.`

func benchCommand() *cobra.Command {
	config, asJSON, asWorker := bench.Default(), false, false
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure pmlock beside robust mutexes, flock and PMEMmutex",
		Long:  benchHelp,
		Example: `  pmlock bench
  pmlock bench --locks every-step,flock --processes 1,8 --sections 0 --no-probes
  pmlock bench --rounds 9 --duration 500ms --json > results.json`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if asWorker {
				return bench.Work(cmd.InOrStdin(), cmd.OutOrStdout())
			}
			if len(config.Locks) == 0 {
				config.Locks = bench.Locks()
			}
			signals := catch(syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGPIPE)
			return untilSignal(cmd.Context(), signals, func(ctx context.Context) error { return runBench(ctx, cmd, config, asJSON) })
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&config.Locks, "locks", nil, "the `names` of the locks to measure (default all)")
	flags.IntSliceVar(&config.Processes, "processes", config.Processes, "the `numbers` of contending processes")
	flags.DurationSliceVar(&config.Sections, "sections", config.Sections, "the `lengths` of the critical section")
	flags.IntVar(&config.Rounds, "rounds", config.Rounds, "how often to measure everything")
	flags.DurationVar(&config.Duration, "duration", config.Duration, "the length of each of a lock's two passes in a round")
	flags.BoolVar(&config.NoProbes, "no-probes", false, "leave out the probes")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("locks", cobra.FixedCompletions(bench.Locks(), cobra.ShellCompDirectiveNoFileComp)))
	flags.BoolVar(&asWorker, "worker", false, "how the benchmark starts its processes; not for users")
	flags.Lookup("worker").Hidden = true
	return cmd
}

func runBench(ctx context.Context, cmd *cobra.Command, config bench.Config, asJSON bool) error {
	// This path holds even if the command is rebuilt during the run.
	config.Worker, config.Progress = []string{"/proc/self/exe", cmd.Name(), "--worker"}, cmd.ErrOrStderr()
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
