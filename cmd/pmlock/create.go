package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/locks"
)

func createCommand() *cobra.Command {
	options := locks.Options{Slots: 64, Mutexes: 1, MustCreate: true}
	cmd := &cobra.Command{
		Use:   "create POOL",
		Short: "Create a pool",
		Long: `Create a pool in a new or empty file, or on a blank Device DAX. Nothing else is
ever overwritten. All space is allocated now, and resize and backup can add more later.`,
		Example: `  pmlock create jobs.pool
  pmlock create /mnt/pmem/bank.pool --mutexes 16 --data-size 1048576 --mode 0660`,
		Args: onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			pool, err := locks.Open(args[0], options)
			if err != nil {
				return err
			}
			status, err := pool.Status()
			if err := errors.Join(err, pool.Close()); err != nil {
				return err
			}
			return say(cmd, describePool(args[0], status))
		},
	}
	boundedFlag(cmd, &options.Slots, "slots", 1, locks.MaxSlots,
		fmt.Sprintf("participants that can be attached at once, up to %d", locks.MaxSlots))
	boundedFlag(cmd, &options.Mutexes, "mutexes", 1, locks.MaxMutexes,
		fmt.Sprintf("number of mutexes, up to %d", locks.MaxMutexes))
	boundedFlag(cmd, &options.DataSize, "data-size", 0, locks.MaxDataSize, "bytes for programs' own data, up to 1 TiB")
	journalSizeFlag(cmd, &options.JournalSize)
	boundedFlag(cmd, &options.FormatVersion, "format", 0, format.Version, "leave it out: every pool gets the newest format")
	flags := cmd.Flags()
	flags.TextVar(&options.Persistence, "persistence", locks.Auto, "the `setting` for what is made durable: auto, every-step, holder-only or none")
	flags.BoolVar(&options.EmulatePmem, "emulate-pmem", false, "flush as on persistent memory; nothing then survives power loss")
	flags.Var((*octalMode)(&options.Mode), "mode", "the file's exact permissions (default 0600)")
	settings := []string{locks.Auto.String(), locks.EveryStep.String(), locks.HolderOnly.String(), locks.None.String()}
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("persistence", cobra.FixedCompletions(settings, cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}
