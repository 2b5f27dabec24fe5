package main

import (
	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func upgradeCommand() *cobra.Command {
	var options locks.UpgradeOptions
	cmd := &cobra.Command{
		Use:   "upgrade POOL",
		Short: "Convert a pool to the newest format, and choose its journal's size",
		Long: `Convert a pool of an older release to the newest format, in place. The first open for
writing does the same, so you need this only to choose the journal's size of a format 1
pool. It keeps data, names, holders and sequence numbers. A kill or power loss leaves the
old pool or the new one.

Older releases cannot open the pool afterwards, and there is no way back. A pool
that has the newest format already is left as it is.`,
		Example: `  pmlock upgrade jobs.pool
  pmlock upgrade /mnt/pmem/bank.pool --journal-size 1048576`,
		Args: onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := locks.Upgrade(args[0], options); err != nil {
				return err
			}
			return sayWhatItIs(cmd, args[0], "the newest format")
		},
	}
	journalSizeFlag(cmd, &options.JournalSize)
	return cmd
}

func journalSizeFlag(cmd *cobra.Command, size *int) {
	boundedFlag(cmd, size, "journal-size", 0, locks.MaxJournalSize,
		"bytes that a critical section can protect, up to 1 GiB (default 4 KiB to 1 MiB, by the data size)")
}
