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

// rate makes a pass with new processes, and returns its passages and reads per second.
// On a busy machine a pass may see none. Longer ones follow, until the time limit.
func (c *crew) rate(open order, processes int, pass loop.Pass) (rate float64, err error) {
	err = c.withTeam(open, slices.Repeat([]int{1}, processes), func(t team) error {
		for length := c.config.Duration; rate == 0; length *= 2 {
			o, err := t.pass(pass, length, samples{})
			if err != nil {
				return err
			}
			rate = float64(o.total.Passages[loop.Measure]+o.total.Reads[loop.Measure]) / o.elapsed.Seconds()
		}
		return nil
	})
	return rate, err
}

// timeOf returns a case's measure that notes the time of that many passages.
func timeOf(passages float64, u use, processes int) func(*crew, string, samples) error {
	return func(c *crew, lock string, into samples) error {
		open := order{Name: lock, Use: u}
		if u == changing {
			open.DataSize = loop.TransferSize
		}
		rate, err := c.rate(open, processes, loop.Pass{})
		if err == nil {
			into.note(figureTime, passages*float64(time.Second)/rate)
		}
		return err
	}
}

// readRate returns a case's measure in which one passage in writeEvery writes, or none.
func readRate(processes, writeEvery int) func(*crew, string, samples) error {
	return func(c *crew, lock string, into samples) error {
		rate, err := c.rate(order{Name: lock, Use: sharing}, processes, loop.Pass{WriteEvery: writeEvery})
		if err == nil {
			into.note(figureRate, rate)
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
