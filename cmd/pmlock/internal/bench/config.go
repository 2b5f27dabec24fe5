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
	Only      []string // of Parts; none is all, unless there are Loads
	Loads     []Load   // the user's own
	Locks     []string // none is each part's usual ones
	Processes []int    // of the tight loops
	Sections  []time.Duration
	Pin       bool // each process to one CPU
	Rounds    int
	Duration  time.Duration // of each pass of a tight loop
	Limit     time.Duration // by which a measurement may overrun

	NoProbes   bool
	BlockedFor time.Duration // how long blocked waiters are watched

	Command   string    // the pmlock command
	MemoryDir string    // where emulated persistent memory goes
	DiskDir   string    // where the ordinary file goes
	Worker    []string  // a command line that leads to Work
	Progress  io.Writer // gets a line for each step of each round
}

const (
	maxRounds    = 1000
	maxProcesses = 256
	maxSection   = 10 * time.Millisecond
	maxPause     = 100 * time.Millisecond
	maxLimit     = time.Hour
	minDuration  = time.Millisecond
	maxDuration  = time.Minute
)

// Default returns the full benchmark, without a Command or a Worker.
func Default() Config {
	c := Config{
		Processes:  []int{1, 2, 8, 32},
		Sections:   []time.Duration{0, time.Microsecond},
		Rounds:     3,
		Duration:   100 * time.Millisecond,
		Limit:      10 * time.Second,
		BlockedFor: time.Second,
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
		if !slices.Contains(Locks(), name) {
			return fmt.Sprintf("there is no lock %q; choose from %s", name, strings.Join(Locks(), ", "))
		}
	}
	for _, name := range c.Only {
		if !slices.Contains(Parts(), name) {
			return fmt.Sprintf("there is no part %q; choose from %s", name, strings.Join(Parts(), ", "))
		}
	}
	for _, l := range append(tightLoops(c.Processes, c.Sections), c.Loads...) {
		if problem := l.problem(); problem != "" {
			return problem
		}
	}
	switch {
	case c.Rounds < 1 || c.Rounds > maxRounds:
		return fmt.Sprintf("%d rounds; choose from 1 to %d", c.Rounds, maxRounds)
	case c.Duration < minDuration || c.Duration > maxDuration:
		return fmt.Sprintf("a duration of %v; choose from %v to %v", c.Duration, minDuration, maxDuration)
	case c.Limit < minDuration || c.Limit > maxLimit:
		return fmt.Sprintf("a limit of %v; choose from %v to %v", c.Limit, minDuration, maxLimit)
	case len(c.groups())+len(c.scenarios()) == 0 && (c.NoProbes || !slices.Equal(c.Only, []string{SuiteProbes})):
		return "none of those locks runs in those parts, or with those processes and sections; the help says which do"
	}
	return ""
}
