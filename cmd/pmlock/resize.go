package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func resizeCommand() *cobra.Command {
	var options locks.ResizeOptions
	cmd := &cobra.Command{
		Use:   "resize POOL",
		Short: "Enlarge the data and journals of a pool that nobody has open",
		Long: `Enlarge the data and journals of a pool that nobody has open, in place. It keeps
data, names, holders and sequence numbers, and the new data is zeros. A kill or
power loss leaves the old pool or the new one.

A pool cannot shrink. For more slots or mutexes, see pmlock backup.`,
		Example: `  pmlock resize bank.pool --data-size 16777216
  pmlock resize /dev/dax0.0 --journal-size 4194304`,
		Args: onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			if options == (locks.ResizeOptions{}) {
				return usageError{errors.New("give --data-size or --journal-size, above 0")}
			}
			if err := locks.Resize(args[0], options); err != nil {
				return err
			}
			return sayWhatItIs(cmd, args[0], "its new size")
		},
	}
	boundedFlag(cmd, &options.DataSize, "data-size", 0, locks.MaxDataSize, "the new size of the data in bytes, up to 1 TiB")
	boundedFlag(cmd, &options.JournalSize, "journal-size", 0, locks.MaxJournalSize, "the new size of each journal in bytes, up to 1 GiB")
	return cmd
}

// sayWhatItIs describes a pool that a command has changed. If it cannot, the change stands.
func sayWhatItIs(cmd *cobra.Command, path, change string) error {
	status, err := locks.Inspect(path)
	if err != nil {
		complain(fmt.Errorf("the pool has %s, but cannot be described: %w", change, err))
		return nil
	}
	return say(cmd, describePool(path, status))
}
