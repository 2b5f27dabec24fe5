package bench

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

func TestSpread(t *testing.T) {
	assert.Equal(t, Spread{Median: 2, Min: 1, Max: 9}, spreadOf([]float64{9, 1, 2}))
	assert.Equal(t, Spread{Median: 3, Min: 1, Max: 9}, spreadOf([]float64{9, 4, 1, 2}))
	assert.Equal(t, "1.23 µs [1–2]", Spread{Median: 1234, Min: 999.9, Max: 2000}.format(nanoseconds))
	assert.Equal(t, "1 ms [900 µs–2 ms]", Spread{Median: 1e6, Min: 9e5, Max: 2e6}.format(nanoseconds))
}

func TestSample(t *testing.T) {
	waits := loop.Waits{Worst: 40}
	waits.Buckets[10], waits.Buckets[20], waits.Buckets[30], waits.Buckets[40] = 980, 10, 9, 1
	s := samples{}
	s.noteWaits(&waits, 0.5)
	assert.Equal(t, samples{figureP50: {5}, figureP99: {10}, figureP999: {15}, figureWorst: {20}}, s)
	assert.Equal(t, 0.25, share(25, 300, 3))
	assert.Zero(t, share(0, 0, 2), "JSON cannot hold NaN")
}

func TestVerdicts(t *testing.T) {
	result := func(lock string, l Load, rate, wait float64) Result {
		return Result{Trial: Trial{lock, l}, Throughput: &Spread{Median: rate}, P99: &Spread{Median: wait}, Worst: &Spread{Median: wait}}
	}
	one, many := Load{Processes: 1}, Load{Processes: 32}
	report := Report{
		Loads: []Result{result("holder-only", loads[0], 95, 150e3), result("mutex-holder", loads[0], 100, 1e3)},
		Results: []Result{
			result("every-step", one, 2e6, 0), result("flock", one, 1e6, 0), result("none", one, 1e7, 0), result("mutex", one, 1e8, 0),
			result("every-step", many, 3e6, 4), result("holder-only", many, 1e6, 4), result("mutex-holder", many, 2e6, 10),
		},
		Cases:  []Case{{caseDeadline, "holder-only", map[string]Spread{figureGranted: {Median: 0.96}}}},
		CutOff: []string{measurement("holder-only", caseStopped), measurement("holder-only", many.conditions())},
		Probes: map[string]Spread{probeDeadWaiter: {Median: 1e6, Max: 5e7}},
	}
	report.judge()
	assert.Positive(t, report.Unmeasured)
	assert.Subset(t, report.Targets, []Verdict{
		{"loads", "light, rate: holder-only / mutex-holder", "0.95 ×", "≥ 0.9 ×", true},
		{"loads", "light, p99 wait: holder-only / mutex-holder", "1.5 ×", "≤ 2 ×", true},
		{"crowds", "deadline, granted: holder-only", "96 %", "≥ 95 %", true},
		{"crowds", "stopped-waiter, the others served: holder-only", "cut off", "≤ 500 ms", false},
		{"tight", "uncontended time: every-step / flock", "0.5 ×", "≤ 0.6 ×", true},
		{"tight", "uncontended time: none / mutex", "10 ×", "≤ 4 ×", false},
		{"tight", "32 processes, empty section, rate: holder-only / mutex-holder", "0.5 ×", "≥ 1 ×", false},
		{"tight", "32 processes, empty section, worst wait: every-step / mutex-holder", "0.4 ×", "≤ 0.5 ×", true},
		{"tight", "32 processes, empty section, worst wait: holder-only / mutex-holder", "cut off", "≤ 0.5 ×", false},
		{"probes", "delay from a dead waiter, worst", "50 ms", "< 50 ms", false},
	})
}
