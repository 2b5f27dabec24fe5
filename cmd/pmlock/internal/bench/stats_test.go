package bench

import (
	"testing"
	"time"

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
	waits := loop.Waits{Worst: 30}
	waits.Buckets[10], waits.Buckets[20], waits.Buckets[30] = 98, 1, 1
	counted := outcome{elapsed: 2 * time.Second, cpu: 3 * time.Second, passages: []uint64{250, 25, 25}}
	assert.Equal(t, sample{throughput: 150, p50: 5, p99: 10, worst: 15, leastShare: 0.25, cores: 1.5}, sampleOf(&counted, &waits, 0.5))

	counted.passages = []uint64{0, 0}
	assert.Zero(t, sampleOf(&counted, &waits, 0.5).leastShare, "JSON cannot hold NaN")
}

func TestVerdicts(t *testing.T) {
	result := func(lock string, processes int, throughput, worst float64) Result {
		return Result{Trial: Trial{Lock: lock, Processes: processes}, Throughput: Spread{Median: throughput}, Worst: Spread{Median: worst}}
	}
	report := Report{
		Results: []Result{
			result("every-step", 1, 2e6, 0), result("flock", 1, 1e6, 0),
			result("none", 1, 1e7, 0), result("mutex", 1, 1e8, 0), result("none-c", 1, 5e6, 0),
			result("every-step", 32, 3e6, 4), result("holder-only", 32, 1e6, 6),
			result("flock", 32, 1e6, 0), result("mutex-holder", 32, 2e6, 10),
		},
		Probes: map[string]Spread{probeDeadWaiter: {Median: 1e6, Max: 5e7}},
	}
	assert.Subset(t, report.Targets().Rows, [][]string{
		{"uncontended time: every-step / flock", "0.5 ×", "≤ 0.6 ×", "met"},
		{"uncontended time: none / mutex", "10 ×", "≤ 8 ×", "MISSED"},
		{"uncontended time: holder-only / mutex-holder", "-", "≤ 1.3 ×", "not measured"},
		{"extra cost from C: none-c − none", "100 ns", "≤ 150 ns", "met"},
		{"throughput: every-step / flock, 32 processes, empty section", "3 ×", "≥ 2 ×", "met"},
		{"throughput: holder-only / mutex-holder, 32 processes, empty section", "0.5 ×", "≥ 0.8 ×", "MISSED"},
		{"worst wait: every-step / mutex-holder, 32 processes, empty section", "0.4 ×", "≤ 0.5 ×", "met"},
		{"allocations per uncontended pair", "-", "≤ 0", "not measured"},
		{"delay from a dead waiter, worst", "50 ms", "< 50 ms", "MISSED"},
	})
}
