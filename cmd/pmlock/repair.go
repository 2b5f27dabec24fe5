package main

import (
	"cmp"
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

A pool that was in use during an unsafe shutdown of its NVDIMMs is accepted as it is.
With --accept-loss so is one with bad blocks: the whole pool is read, and each page that
cannot be is listed and replaced by zeros. In both cases every mutex is marked
interrupted, so that its next holder checks the data.

A Device DAX is used through one device node at a time. If the users of another node
all died, --adopt-device moves the pool to this one. They cannot be seen from here:
if one is still running, the lock no longer excludes it.`,
		Example: `  pmlock repair jobs.pool
  pmlock repair /mnt/pmem/bank.pool --accept-loss
  pmlock repair /dev/dax0.0 --adopt-device`,
		Args: onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			outcome, interrupts := "lock state rebuilt", options.AcceptLoss
			var unsaid error
			options.Lost = func(what string) {
				interrupts = true
				unsaid = cmp.Or(unsaid, say(cmd, "lost: "+what+"\n"))
			}
			if err := locks.Repair(args[0], options); err != nil || unsaid != nil {
				return cmp.Or(err, unsaid)
			}
			if interrupts {
				outcome += ", and every mutex marked interrupted"
			}
			return say(cmd, fmt.Sprintf("pool %q: %s\n", args[0], outcome))
		},
	}
	cmd.Flags().BoolVar(&options.AdoptDevice, "adopt-device", false, "override another device node's claim; its users must be gone")
	cmd.Flags().BoolVar(&options.AcceptLoss, "accept-loss", false, "replace unreadable pages by zeros, and mark every mutex interrupted")
	return cmd
}
