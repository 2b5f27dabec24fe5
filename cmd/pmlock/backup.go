package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

func backupCommand() *cobra.Command {
	var options locks.BackupOptions
	var timeout seconds
	cmd := &cobra.Command{
		Use:   "backup POOL TO",
		Short: "Make a consistent copy of a pool, in use or not",
		Long: `Copy a pool to a new file or a blank Device DAX. Nothing is ever overwritten, and
the copy is whole and durable or not there at all. To restore, back up the copy.

If writers are at work, they wait while the last changes are copied. Nothing in the
copy is held. A dead holder keeps its mutex in the original; in the copy its section
is rolled back, and the next holder is told of the interruption.

The sizes make the copy larger than the original. That is how a pool gets more
slots or mutexes.`,
		Example: `  pmlock backup bank.pool /backups/bank.pool --timeout 1m
  pmlock backup /backups/bank.pool /dev/dax0.0
  pmlock backup jobs.pool larger.pool --slots 256`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 2 || args[0] == "" || args[1] == "" {
				return errors.New("give the path of a pool, and a new path for its copy")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx := cmd.Context()
			if cmd.Flags().Changed("timeout") {
				if timeout == 0 {
					return usageError{errors.New("the timeout covers the copying too; give one above 0")}
				}
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, time.Duration(timeout))
				defer cancel()
			}
			var line progressLine
			if _, err := unix.IoctlGetTermios(unix.Stderr, unix.TCGETS); err == nil {
				options.Progress = line.show
			}
			err := untilSignal(ctx, catch(syscall.SIGHUP, syscall.SIGINT, syscall.SIGTERM), func(ctx context.Context) error {
				return locks.Backup(ctx, args[0], args[1], options)
			})
			if line.clear(); err != nil {
				return err
			}
			return say(cmd, fmt.Sprintf("pool %q: copied to %q\n", args[0], args[1]))
		},
	}
	const larger = " in the copy (default as in the original)"
	boundedFlag(cmd, &options.Slots, "slots", 1, locks.MaxSlots, "slots"+larger)
	boundedFlag(cmd, &options.Mutexes, "mutexes", 1, locks.MaxMutexes, "mutexes"+larger)
	boundedFlag(cmd, &options.DataSize, "data-size", 0, locks.MaxDataSize, "bytes of data"+larger)
	boundedFlag(cmd, &options.JournalSize, "journal-size", 0, locks.MaxJournalSize, "bytes of each journal"+larger)
	cmd.Flags().Var((*octalMode)(&options.Mode), "mode", "the copy's exact permissions (default the original's)")
	cmd.Flags().Var(&timeout, "timeout", "give up after this long, waiting or copying (default never)")
	return cmd
}

// progressLine is a line on a terminal that is written over. A goroutine of its own does
// that, since a terminal may block, and the pool's writers must not wait for it.
type progressLine struct {
	last    string
	texts   chan string
	written chan struct{}
}

const eraseLine = "\r\x1b[K"

func (l *progressLine) show(done, total int) {
	if l.texts == nil {
		l.texts, l.written = make(chan string, 1), make(chan struct{})
		go func() {
			defer close(l.written)
			for text := range l.texts {
				fmt.Fprint(os.Stderr, eraseLine+text)
			}
			fmt.Fprint(os.Stderr, eraseLine)
		}()
	}
	percent := 100
	if done < total {
		percent = 100 * done / total
	}
	if text := fmt.Sprintf("pmlock: copied %d%% of %d bytes", percent, total); text != l.last {
		select {
		case l.texts <- text:
			l.last = text
		default:
		}
	}
}

func (l *progressLine) clear() {
	if l.texts != nil {
		close(l.texts)
		<-l.written
	}
}
