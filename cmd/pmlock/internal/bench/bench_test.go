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

// faulty is a lock whose loop ends with an error, or if that is nil, never.
type faulty struct {
	loop.Handle
	err error
}

func (f faulty) Run(loop.Pass, *loop.Tally) error {
	if f.err == nil {
		time.Sleep(time.Hour)
	}
	return f.err
}

var realLocks = Locks()

func TestMain(m *testing.M) {
	fake := func(name string, h loop.Handle, err error) contender {
		return contender{name, everywhere, func(*place, int) (loop.Handle, error) { return h, err }}
	}
	contenders = append(contenders,
		contender{"no-lock", everywhere, peer(loop.Barrier)},
		fake("absent", nil, fmt.Errorf("%w: libabsent.so", loop.ErrMissing)),
		fake("broken", faulty{err: unix.ENOTRECOVERABLE}, nil),
		fake("stuck", faulty{}, nil))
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
	c.Only, c.Limit = []string{SuiteTight, SuiteProbes}, time.Minute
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
	c := brief(t, append(realLocks, "absent")...)
	c.Processes, c.NoProbes = []int{1, 2}, false
	report, err := Run(t.Context(), c)
	require.NoError(t, err)

	assert.Equal(t, "missing library: libabsent.so", report.Skipped["absent"])
	assert.Subset(t, []string{"absent", "pmemmutex", "none-c", "holder-only-c", probeRecoveryFile}, report.Skipped)
	var measured []Trial
	for _, r := range report.Results {
		measured = append(measured, r.Trial)
		assert.LessOrEqual(t, r.P50.Median, r.P99.Median, r.Lock)
		assert.LessOrEqual(t, r.P99.Median, r.P999.Median, r.Lock)
		assert.LessOrEqual(t, r.P999.Median, r.Worst.Median, r.Lock)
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

func TestALoadOfOnesOwnRunsAloneAndPauses(t *testing.T) {
	load, err := ParseLoad("2,sleep:50us,sleep:1ms")
	require.NoError(t, err)
	c := brief(t, nameNone, nameMutex)
	c.Only, c.Loads, c.Duration = nil, []Load{load}, 50*time.Millisecond
	report, err := Run(t.Context(), c)
	require.NoError(t, err)
	assert.Empty(t, report.Results)
	assert.Empty(t, report.Cases)
	require.Len(t, report.Loads, 2)
	for _, r := range report.Loads {
		assert.Equal(t, Load{load.Name, 2, 0, 50 * µs, true, time.Millisecond, true}, r.Load)
		assert.Less(t, r.Throughput.Max, 4000.0, "no sleep is shorter than was asked")
	}
	for _, bad := range []string{"", "8", "8,1us", "x,1us,1us", "8,1,1us", "8,1us,wait:1us", "8,1us,1us,1us"} {
		_, err := ParseLoad(bad)
		assert.ErrorIs(t, err, locks.ErrInvalid, bad)
	}
}

func TestEachCaseGivesItsFigures(t *testing.T) {
	for lock, names := range map[string][]string{
		nameMutexHolder:   {caseSparse, caseIdle, caseStopped, caseDeadline},
		nameHolderOnly:    {caseStopped, caseIdleConditions, caseDeadline, caseTransfer, caseTransferParts, caseProtect},
		nameNone:          {caseRead1, caseMixed2, caseRoundTrip, caseSlots},
		nameRWLock:        {caseRead1, caseMixed2},
		nameRWLockWriters: {caseMixed2},
		nameCond:          {caseRoundTrip},
	} {
		c := brief(t, lock)
		c.Only, c.Duration = names, 20*time.Millisecond
		report, err := Run(t.Context(), c)
		require.NoError(t, err)
		require.Len(t, report.Cases, len(names), lock)
		for i, s := range c.scenarios() {
			for _, column := range s.figures {
				assert.Contains(t, report.Cases[i].Figures, column.figure, "%s, %s", lock, s.name)
			}
		}
	}
}

func TestTheDiskCasesCountMsyncs(t *testing.T) {
	c := brief(t, nameHolderOnly, nameMsync)
	c.Only = []string{suiteDisk}
	report, err := Run(t.Context(), c)
	require.NoError(t, err)
	if reason := report.Skipped[measurement(nameMsync, caseDiskLock)]; reason != "" {
		t.Skip(reason)
	}
	msyncs := func(lock, name string) float64 { return report.read(lock, name, diskMsyncs(1)).value }
	assert.Equal(t, 1.0, msyncs(nameMsync, caseDiskLock))
	assert.GreaterOrEqual(t, msyncs(nameHolderOnly, caseDiskLock), 2.0)
	assert.Greater(t, msyncs(nameHolderOnly, caseDiskUpdate), msyncs(nameHolderOnly, caseDiskParts))
	assert.Positive(t, report.read(nameHolderOnly, caseDiskGroup, diskTime(8)).value)
}

func TestAPassThatIsTooShortForAPassageIsMadeLonger(t *testing.T) {
	c := brief(t)
	require.NoError(t, c.withCrew(t.Context(), c.MemoryDir, 0, func(crew *crew) error {
		o, err := crew.passWith(order{Name: nameMutex}, 1, loop.Pass{Section: loop.PeriodOf(20*time.Millisecond, true)}, time.Microsecond)
		require.NoError(t, err)
		assert.Positive(t, o.rate())
		return nil
	}))
}

func TestPinnedProcessesTakeTheCPUsInTurn(t *testing.T) {
	var ours, theirs, used unix.CPUSet
	require.NoError(t, unix.SchedGetaffinity(0, &ours))
	c := brief(t)
	c.Pin = true
	require.NoError(t, c.withCrew(t.Context(), c.MemoryDir, 0, func(crew *crew) error {
		return crew.withTeam(order{Name: nameMutex}, []int{1, 1, 1}, func(team team) error {
			for _, pid := range team.pids() {
				require.NoError(t, unix.SchedGetaffinity(pid, &theirs))
				assert.Equal(t, 1, theirs.Count())
				for i := range used {
					used[i] |= theirs[i]
				}
			}
			return nil
		})
	}))
	assert.Equal(t, min(3, ours.Count()), used.Count())
}

func TestAMeasurementThatHangsIsCutOffAndReported(t *testing.T) {
	c := brief(t, "stuck")
	c.Limit, c.Rounds = 100*time.Millisecond, maxRounds
	report, err := Run(t.Context(), c)
	require.NoError(t, err)
	assert.Equal(t, []string{"stuck, 2 processes, empty section"}, report.CutOff)
	require.Len(t, report.Results, 1)
	assert.Nil(t, report.Results[0].Worst)
	assert.Contains(t, report.String(), "Cut off 100ms late")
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
		p, _, err := crew.startAndAsk(order{Verb: openLock, Name: nameMutex, Count: 1})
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
		"257 processes":       func(c *Config) { c.Processes = []int{257} },
		"a pause of 1s":       func(c *Config) { c.Loads = []Load{{Name: "x", Processes: 1, Pause: time.Second}} },
		`no part "lite"`:      func(c *Config) { c.Only = []string{"lite"} },
		"a limit of 0s":       func(c *Config) { c.Limit = 0 },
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
