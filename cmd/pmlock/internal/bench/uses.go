package bench

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// use is what a team does with its lock.
type use int

const (
	excluding use = iota
	changing      // failure-atomic sections
	sharing
	signalling
)

// protectedSizes are those of the case in which time should grow in line with bytes.
var protectedSizes = []int{4 << 10, 64 << 10, 1 << 20, 16 << 20, 64 << 20}

func sizeFigure(bytes int) string { return fmt.Sprintf("time_%d_bytes_ns", bytes) }

func sizeColumns() (columns []column) {
	for _, bytes := range protectedSizes {
		title := fmt.Sprintf("%d KiB", bytes>>10)
		if bytes >= 1<<20 {
			title = fmt.Sprintf("%d MiB", bytes>>20)
		}
		columns = append(columns, column{sizeFigure(bytes), title, nanoseconds})
	}
	return columns
}

// passWith makes a pass with new processes. On a busy machine it may see no passage.
// Longer ones follow, until the time limit.
func (c *crew) passWith(open order, processes int, pass loop.Pass, length time.Duration) (o outcome, err error) {
	if open.Use == changing {
		open.DataSize = loop.TransferSize
	}
	err = c.withTeam(open, slices.Repeat([]int{1}, processes), func(t team) error {
		for ; ; length *= 2 {
			if o, err = t.pass(pass, length, samples{}); err != nil || o.rate() > 0 {
				return err
			}
		}
	})
	return o, err
}

// rate returns the passages and reads per second.
func (o outcome) rate() float64 {
	return float64(o.total.Passages[loop.Measure]+o.total.Reads[loop.Measure]) / o.elapsed.Seconds()
}

// timeOf returns a case's measure that notes the time in which each process makes a passage.
func timeOf(u use, processes int, pass loop.Pass) func(*crew, string, samples) error {
	return func(c *crew, lock string, into samples) error {
		o, err := c.passWith(order{Name: lock, Use: u}, processes, pass, c.config.Duration)
		if err == nil {
			into.note(figureTime, float64(processes)*float64(time.Second)/o.rate())
		}
		return err
	}
}

// readRate returns a case's measure in which one passage in writeEvery writes, or none.
func readRate(processes, writeEvery int) func(*crew, string, samples) error {
	return func(c *crew, lock string, into samples) error {
		o, err := c.passWith(order{Name: lock, Use: sharing}, processes, loop.Pass{WriteEvery: writeEvery}, c.config.Duration)
		if err == nil {
			into.note(figureRate, o.rate())
		}
		return err
	}
}

func timeBySize(c *crew, lock string, into samples) error {
	most := slices.Max(protectedSizes)
	var fs unix.Statfs_t
	if need := uint64(4 * most); unix.Statfs(c.dir, &fs) == nil && fs.Bavail*uint64(fs.Bsize) < need {
		return fmt.Errorf("%w %d MiB in %q", errLacking, need>>20, c.config.MemoryDir)
	}
	return c.withTeam(order{Name: lock, Use: changing, DataSize: most}, []int{1}, func(t team) error {
		t.arena.Enter(loop.Stop)
		for _, bytes := range protectedSizes {
			replies, err := t.ask(order{Verb: repeat, Pass: loop.Pass{Bytes: bytes}, Timeout: c.config.Duration / 4})
			if err != nil {
				return err
			}
			into.note(sizeFigure(bytes), float64(replies[0].Each))
		}
		return nil
	})
}
