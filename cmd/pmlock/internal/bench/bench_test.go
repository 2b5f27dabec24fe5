package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

func TestMain(m *testing.M) {
	fake := func(name string, l loop.Loop, err error) contender {
		return contender{name, everywhere, func(*loop.Arena, string, int) (loop.Loop, error) { return l, err }}
	}
	contenders = append(contenders,
		contender{"no-lock", everywhere, peer(loop.Barrier)},
		fake("absent", nil, fmt.Errorf("%w: libabsent.so", loop.ErrMissing)),
		fake("broken", func(loop.Pass, *loop.Tally) error { return unix.ENOTRECOVERABLE }, nil))
	if os.Args[len(os.Args)-1] != "worker" {
		os.Exit(m.Run())
	}
	if err := Work(os.Stdin, os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// brief returns a short benchmark, and checks afterwards that nothing is left of it.
func brief(t *testing.T, names ...string) Config {
	dir, c := t.TempDir(), Default()
	c.Locks, c.Processes, c.Sections = names, []int{2}, []time.Duration{0}
	c.Rounds, c.Duration, c.BlockedFor, c.NoProbes = 1, 2*time.Millisecond, 2*time.Millisecond, true
	c.MemoryDir, c.DiskDir, c.Worker = dir, dir, []string{os.Args[0], "worker"}
	t.Cleanup(func() {
		files, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Empty(t, files)
		_, err = unix.Wait4(-1, nil, unix.WNOHANG, nil)
		assert.ErrorIs(t, err, unix.ECHILD, "a process is left")
	})
	return c
}

func TestEveryLockAndProbeIsMeasuredOrSkipped(t *testing.T) {
	c := brief(t, slices.DeleteFunc(Locks(), func(name string) bool { return name == "no-lock" || name == "broken" })...)
	c.Processes, c.NoProbes = []int{1, 2}, false
	report, err := Run(t.Context(), c)
	require.NoError(t, err)

	assert.Equal(t, "missing library: libabsent.so", report.Skipped["absent"])
	assert.Subset(t, []string{"absent", "pmemmutex", "none-c", probeRecoveryFile}, report.Skipped)
	var measured []Trial
	for _, r := range report.Results {
		measured = append(measured, r.Trial)
		assert.LessOrEqual(t, r.P50.Median, r.P99.Median, r.Lock)
		assert.LessOrEqual(t, r.P99.Median, r.Worst.Median, r.Lock)
	}
	assert.Equal(t, slices.DeleteFunc(slices.Concat(c.groups()...), func(t Trial) bool { return report.Skipped[t.Lock] != "" }), measured)
	for _, row := range probeRows {
		_, probed := report.Probes[row.name]
		assert.NotEqual(t, probed, report.Skipped[row.name] != "", row.name)
	}

	encoded, err := json.Marshal(report)
	require.NoError(t, err)
	var decoded Report
	require.NoError(t, json.Unmarshal(encoded, &decoded))
	assert.Equal(t, report.String(), decoded.String())
}

func TestALockThatDoesNotExcludeIsCaught(t *testing.T) {
	c := brief(t, "no-lock")
	// Both processes are nearly always inside. The first overlap ends the run.
	c.Sections, c.Rounds = []time.Duration{time.Millisecond}, 100
	_, err := Run(t.Context(), c)
	assert.ErrorIs(t, err, errNoExclusion)
}

func TestAFailingWorkerEndsTheRun(t *testing.T) {
	c := brief(t, "broken")
	c.Duration = maxDuration
	_, err := Run(t.Context(), c)
	assert.ErrorContains(t, err, unix.ENOTRECOVERABLE.Error())
}

func TestCancellingKillsRunningLoops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c := brief(t)
	err := c.withCrew(ctx, c.MemoryDir, 0, func(crew *crew) error {
		arena, err := loop.CreateArena(crew.arenaPath())
		require.NoError(t, err)
		defer func() { require.NoError(t, arena.Close()) }()
		p, _, err := crew.startAndAsk(order{Verb: openLock, Name: nameMutex})
		require.NoError(t, err)
		_, err = team{members: []*process{p}}.ask(order{Verb: runPass})
		require.NoError(t, err)
		cancel()
		_, err = p.receive()
		return err
	})
	assert.ErrorIs(t, err, context.Canceled)
}

func TestBadConfigsAreRefused(t *testing.T) {
	for want, spoil := range map[string]func(*Config){
		`no lock "a\n"`:       func(c *Config) { c.Locks = []string{"a\n"} },
		"0 processes":         func(c *Config) { c.Processes = []int{0} },
		"65 processes":        func(c *Config) { c.Processes = []int{65} },
		"a section of -1ns":   func(c *Config) { c.Sections = []time.Duration{-1} },
		"0 rounds":            func(c *Config) { c.Rounds = 0 },
		"a duration of 0s":    func(c *Config) { c.Duration = 0 },
		"none of those locks": func(c *Config) { c.Locks = []string{"pmemmutex"} },
	} {
		c := brief(t, nameFlock)
		spoil(&c)
		_, err := Run(t.Context(), c)
		require.ErrorIs(t, err, locks.ErrInvalid)
		assert.ErrorContains(t, err, want)
	}
}
