package bench

import (
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

// diskProcesses are the numbers of processes in each case on a disk.
var diskProcesses = []int{1, 8}

func diskTime(processes int) string   { return fmt.Sprintf("time_%d_ns", processes) }
func diskMsyncs(processes int) string { return fmt.Sprintf("msyncs_%d", processes) }

func diskColumns() (columns []column) {
	for _, n := range diskProcesses {
		columns = append(columns,
			column{diskMsyncs(n), fmt.Sprintf("msyncs, with %d", n), hundredths}, column{diskTime(n), fmt.Sprintf("time, with %d", n), nanoseconds})
	}
	return columns
}

// onDisk returns a case's measure that notes the msyncs of a passage on an ordinary file,
// and the time from one passage to the next by any process.
func onDisk(u use, change loop.Change) func(*crew, string, samples) error {
	return func(c *crew, lock string, into samples) error {
		if err := c.needDisk(); err != nil {
			return err
		}
		for _, n := range diskProcesses {
			err := c.config.withCrew(c.ctx, c.dir, 2*loadFactor*c.config.Duration, func(c *crew) error {
				o, err := c.passWith(order{Name: lock, Use: u, OnDisk: true}, n, loop.Pass{Change: change}, 2*c.config.Duration)
				if err == nil {
					into.note(diskTime(n), float64(time.Second)/o.rate())
					into.note(diskMsyncs(n), float64(o.msyncs)/float64(sum(o.total.Passages[:])))
				}
				return err
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// needDisk fails unless pools in the crew's directory are ordinary files.
func (c *crew) needDisk() error {
	pool, err := locks.Open(filepath.Join(c.dir, "sample"), locks.Options{})
	if err != nil {
		return err
	}
	status, err := pool.Status()
	if err := errors.Join(err, pool.Close()); err != nil || status.Medium == locks.MediumFile {
		return err
	}
	return fmt.Errorf("%w a temporary directory on an ordinary disk; set TMPDIR to one", errLacking)
}
