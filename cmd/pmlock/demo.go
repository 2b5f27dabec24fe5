package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/demo"
	"github.com/pmlock/pmlock/locks"
)

const demoWorker = "demo-worker"

func demoCommand() *cobra.Command {
	config := demo.Config{Workers: 4, Overtime: time.Minute, Command: []string{"/proc/self/exe", demoWorker}}
	cmd := &cobra.Command{
		Use:   "demo [POOL]",
		Short: "Kill processes that share a lock, and see that they lose nothing",
		Long: `Workers move money between accounts that are under different mutexes. They are killed
with SIGKILL at random moments and restarted. They have no repair code: pmlock rolls a
half-made transfer back. At the end the books must balance, or the exit code is 1.
If no worker has yet been killed inside and come back, it goes on for up to a minute
more. If there is still none, it says so and the exit code is 70.

By default the pool is a temporary file, as emulated persistent memory. POOL may be a
path where nothing exists yet, or a Device DAX that is blank or holds an earlier
demo's pool. No file is left behind; a device keeps the demo's pool.`,
		Example: `  pmlock demo
  pmlock demo /mnt/pmem/demo.pool --workers 8 --duration 30s`,
		Args: func(cmd *cobra.Command, args []string) error {
			if config.Duration <= 0 {
				return errors.New("--duration must be above 0, such as 5s")
			}
			if len(args) == 0 {
				return nil
			}
			config.Path = args[0]
			return onePool(cmd, args)
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("seed") {
				config.Seed = uint64(rand.Uint32())
			}
			signals := catch(syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGPIPE)
			return untilSignal(cmd.Context(), signals, func(ctx context.Context) error { return runDemo(ctx, cmd, config) })
		},
	}
	cmd.Flags().DurationVar(&config.Duration, "duration", 5*time.Second, "how long to run, at least")
	cmd.Flags().Uint64Var(&config.Seed, "seed", 0, "seed for transfers, victims and pauses (default random)")
	boundedFlag(cmd, &config.Workers, "workers", 1, demo.MaxWorkers, fmt.Sprintf("number of processes, up to %d", demo.MaxWorkers))
	return cmd
}

func runDemo(ctx context.Context, cmd *cobra.Command, config demo.Config) error {
	config.Started = func(s locks.Status) error {
		return say(cmd, fmt.Sprintf("Workers move money between accounts under different mutexes, and are killed with SIGKILL at random.\n"+
			"pool: %s; persistence %s\nworkers %d, duration %v, seed %d\n\n",
			describeMedium(s), s.Persistence, config.Workers, config.Duration, config.Seed))
	}
	config.Progress = func(r demo.Report) error {
		return say(cmd, fmt.Sprintf("%6.1fs %10d passages %6d kills %6d re-entries\n", r.Elapsed.Seconds(), r.Passages, r.Kills, r.Reentries))
	}
	r, err := demo.Run(ctx, config)
	verdict := "the books balance"
	switch {
	case errors.Is(err, demo.ErrUnbalanced):
		verdict = "THE BOOKS DO NOT BALANCE"
	case err != nil && !errors.Is(err, demo.ErrInconclusive):
		return err
	}
	return errors.Join(err, say(cmd, fmt.Sprintf(`
passages:                          %d
kills:                             %d
kills inside the critical section: %d
kills inside Lock or Unlock:       %d
re-entries:                        %d
transfers undone:                  %d
deepest level reached:             %d
%s: %d at the start, %d at the end
`, r.Passages, r.Kills, r.KillsInside, r.KillsInLock, r.Reentries, r.Undone, r.DeepestLevel, verdict, demo.Capital, r.Total)))
}

// demoWorkerCommand is how the demo starts its workers. It is not for users.
func demoWorkerCommand() *cobra.Command {
	return &cobra.Command{
		Use:    demoWorker,
		Hidden: true,
		RunE:   func(_ *cobra.Command, args []string) error { return demo.Work(args) },
	}
}
