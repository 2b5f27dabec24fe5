package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func repairCommand() *cobra.Command {
	var options locks.RepairOptions
	cmd := &cobra.Command{
		Use:   "repair POOL",
		Short: "Rebuild the lock state of a pool that nobody has open",
		Long: `Rebuild the lock state of a pool that nobody has open. It keeps data, names, holders
and sequence numbers, and drops waiters. A mutex whose holder cannot be made out is
left free and interrupted.

A Device DAX is used through one device node at a time. If the users of another node
all died, --adopt-device moves the pool to this one. They cannot be seen from here:
if one is still running, the lock no longer excludes it.`,
		Example: `  pmlock repair jobs.pool
  pmlock repair /dev/dax0.0 --adopt-device`,
		Args: onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := locks.Repair(args[0], options); err != nil {
				return err
			}
			return say(cmd, fmt.Sprintf("pool %q: lock state rebuilt\n", args[0]))
		},
	}
	cmd.Flags().BoolVar(&options.AdoptDevice, "adopt-device", false, "override another device node's claim; its users must be gone")
	return cmd
}
