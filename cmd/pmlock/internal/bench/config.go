package bench

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// Config says what to measure. Start from Default.
type Config struct {
	Locks     []string
	Processes []int
	Sections  []time.Duration
	Rounds    int
	Duration  time.Duration // of each pass

	NoProbes   bool
	BlockedFor time.Duration // how long a blocked waiter is watched

	MemoryDir string    // where emulated persistent memory goes
	DiskDir   string    // where the ordinary file goes
	Worker    []string  // a command line that leads to Work
	Progress  io.Writer // gets a line for each step of each round
}

const (
	maxRounds   = 1000
	maxSection  = 10 * time.Millisecond
	minDuration = time.Millisecond
	maxDuration = time.Minute
)

// Default returns the full benchmark, without a Worker.
func Default() Config {
	c := Config{
		Locks:      Locks(),
		Processes:  []int{1, 2, 8, 32},
		Sections:   []time.Duration{0, time.Microsecond},
		Rounds:     5,
		Duration:   120 * time.Millisecond,
		BlockedFor: 2 * time.Second,
		MemoryDir:  "/dev/shm",
		DiskDir:    cmp.Or(os.Getenv("TMPDIR"), "/var/tmp"), // /tmp is often in memory
		Progress:   io.Discard,
	}
	for _, dir := range []*string{&c.MemoryDir, &c.DiskDir} {
		if unix.Access(*dir, unix.W_OK) != nil {
			*dir = os.TempDir()
		}
	}
	return c
}

// Validate returns an error that matches locks.ErrInvalid if c cannot be run.
func (c Config) Validate() error {
	if problem := c.problem(); problem != "" {
		return fmt.Errorf("%w: %s", locks.ErrInvalid, problem)
	}
	return nil
}

func (c Config) problem() string {
	for _, name := range c.Locks {
		if _, ok := findContender(name); !ok {
			return fmt.Sprintf("there is no lock %q; choose from %s", name, strings.Join(Locks(), ", "))
		}
	}
	for _, n := range c.Processes {
		if n < 1 || n > defaultSlots {
			return fmt.Sprintf("%d processes; choose from 1 to %d", n, defaultSlots)
		}
	}
	for _, section := range c.Sections {
		if section < 0 || section > maxSection {
			return fmt.Sprintf("a section of %v; choose from 0 to %v", section, maxSection)
		}
	}
	switch {
	case c.Rounds < 1 || c.Rounds > maxRounds:
		return fmt.Sprintf("%d rounds; choose from 1 to %d", c.Rounds, maxRounds)
	case c.Duration < minDuration || c.Duration > maxDuration:
		return fmt.Sprintf("a duration of %v; choose from %v to %v", c.Duration, minDuration, maxDuration)
	case len(c.groups()) == 0:
		return "none of those locks runs with those processes and sections; the help says which do"
	}
	return ""
}

// groups returns the trials of a round. Those in a group differ only in their lock.
func (c Config) groups() (groups [][]Trial) {
	for _, section := range slices.Compact(slices.Sorted(slices.Values(c.Sections))) {
		for _, n := range slices.Compact(slices.Sorted(slices.Values(c.Processes))) {
			var group []Trial
			for _, lock := range contenders {
				if slices.Contains(c.Locks, lock.name) && lock.runs(n, section == 0) {
					group = append(group, Trial{Lock: lock.name, Processes: n, Section: section})
				}
			}
			if group != nil {
				groups = append(groups, group)
			}
		}
	}
	return groups
}
