package main

import (
	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func upgradeCommand() *cobra.Command {
	var options locks.UpgradeOptions
	cmd := &cobra.Command{
		Use:   "upgrade POOL",
		Short: "Convert a pool that nobody has open to the newest format",
		Long: `Convert a pool that nobody has open to the newest format, in place. It keeps data,
names, holders and sequence numbers, and the pool grows by its journals. A kill or
power loss leaves the old pool or the new one.

Earlier releases cannot open the pool afterwards, and there is no way back. A pool
that has the newest format already is left as it is.`,
		Example: `  pmlock upgrade jobs.pool
  pmlock upgrade /mnt/pmem/bank.pool --journal-size 1048576`,
		Args: onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := locks.Upgrade(args[0], options); err != nil {
				return err
			}
			status, err := locks.Inspect(args[0])
			if err != nil {
				return err
			}
			return say(cmd, describePool(args[0], status))
		},
	}
	journalSizeFlag(cmd, &options.JournalSize)
	return cmd
}

func journalSizeFlag(cmd *cobra.Command, size *int) {
	boundedFlag(cmd, size, "journal-size", 0, locks.MaxJournalSize,
		"bytes that a critical section can protect, up to 1 GiB (default 4 KiB to 1 MiB, by the data size)")
}
