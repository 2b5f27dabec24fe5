package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/pmlock/pmlock/locks"
)

func releaseCommand() *cobra.Command {
	var index int
	cmd := &cobra.Command{
		Use:   "release POOL",
		Short: "Take a mutex from a dead holder",
		Long: `Take a mutex from a dead holder that will not come back. The next holder is told
that the section was interrupted. A live holder is refused, even a stopped one.`,
		Example: "  pmlock release jobs.pool --mutex 2",
		Args:    onePool,
		RunE: func(cmd *cobra.Command, args []string) error {
			pool, err := locks.Open(args[0], locks.Options{MustExist: true})
			if err != nil {
				return err
			}
			if err := errors.Join(pool.Release(index), pool.Close()); err != nil {
				return err
			}
			return say(cmd, fmt.Sprintf("pool %q: mutex %d released; its next holder is told of the interruption\n", args[0], index))
		},
	}
	boundedFlag(cmd, &index, "mutex", 0, locks.MaxMutexes-1, "which mutex, from 0")
	return cmd
}
