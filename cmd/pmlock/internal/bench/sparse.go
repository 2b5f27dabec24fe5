package bench

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// sparseUse notes what a lone process's occasional passage costs beyond its own pause.
func sparseUse(c *crew, lock string, into samples) error {
	return c.withTeam(order{Name: lock}, []int{1}, func(t team) error {
		if err := errors.Join(t.tell(order{Verb: runPass, Pass: loop.Pass{Pause: loop.PeriodOf(time.Millisecond, true)}}), c.sleep(c.config.Duration)); err != nil {
			return err
		}
		before, beforeErr := sleeps(t.members[0].pid)
		start, first := time.Now(), t.arena.Count()
		cores, err := c.coresUsed(t.pids(), loadFactor*c.config.Duration)
		took, passages := time.Since(start), float64(max(1, t.arena.Count()-first))
		after, afterErr := sleeps(t.members[0].pid)
		if err := errors.Join(err, beforeErr, afterErr); err != nil {
			return err
		}
		// The loop's own thread has slept most often.
		all, most := 0, 0
		for thread, n := range after {
			all, most = all+n-before[thread], max(most, n-before[thread])
		}
		into.note(figureWakes, float64(all-most)/passages)
		into.note(figureTime, cores*float64(took)/passages)
		return nil
	})
}

// sleeps returns how often each thread of a process has gone to sleep.
func sleeps(pid int) (map[string]int, error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	counts := map[string]int{}
	for _, thread := range threads {
		status, _ := os.ReadFile(thread) // it may have ended
		_, rest, _ := strings.Cut(string(status), "\nvoluntary_ctxt_switches:")
		var n int
		if _, err := fmt.Sscan(rest, &n); err == nil {
			counts[thread] = n
		}
	}
	if len(counts) == 0 {
		return nil, fmt.Errorf("%w the counts of context switches in /proc", errLacking)
	}
	return counts, nil
}
