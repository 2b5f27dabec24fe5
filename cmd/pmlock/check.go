package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func checkCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check POOL",
		Short: "Validate a pool's header, lock state and journals",
		Long: `Validate a pool's header, lock state and journals, in use or not. It never blocks or
writes, and needs only read access. Dead holders and waiters are not damage, nor is
what a reboot did to a pool that promised nothing about it.

It also lists the bad blocks that a lock may need and those that the kernel knows of in
the data, and reports an unsafe shutdown of the NVDIMMs while the pool was in use.`,
		Example: "  pmlock check jobs.pool",
		Args:    onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := locks.Check(args[0]); err != nil {
				return err
			}
			return say(cmd, fmt.Sprintf("pool %q: ok\n", args[0]))
		},
	}
}
