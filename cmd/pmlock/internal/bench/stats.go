package bench

import (
	"math"
	"slices"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// sample is one round's figures for one trial, in the units of Result.
type sample struct {
	throughput, p50, p99, worst, leastShare, cores float64
}

func sampleOf(counted *outcome, waits *loop.Waits, nsPerTick float64) sample {
	total := float64(sum(counted.passages))
	fair := max(total, 1) / float64(len(counted.passages))
	return sample{
		throughput: total / counted.elapsed.Seconds(),
		p50:        math.Round(nsPerTick * float64(waits.Quantile(0.5))),
		p99:        math.Round(nsPerTick * float64(waits.Quantile(0.99))),
		worst:      math.Round(nsPerTick * float64(waits.Worst)),
		leastShare: float64(slices.Min(counted.passages)) / fair,
		cores:      counted.cpu.Seconds() / counted.elapsed.Seconds(),
	}
}

func summarize(trial Trial, samples []sample) Result {
	over := func(figure func(sample) float64) Spread {
		values := make([]float64, len(samples))
		for i, s := range samples {
			values[i] = figure(s)
		}
		return spreadOf(values)
	}
	return Result{
		Trial:      trial,
		Throughput: over(func(s sample) float64 { return s.throughput }),
		P50:        over(func(s sample) float64 { return s.p50 }),
		P99:        over(func(s sample) float64 { return s.p99 }),
		Worst:      over(func(s sample) float64 { return s.worst }),
		LeastShare: over(func(s sample) float64 { return s.leastShare }),
		Cores:      over(func(s sample) float64 { return s.cores }),
	}
}

// spreadOf takes at least one value.
func spreadOf(values []float64) Spread {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	return Spread{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1]}
}

func sum(values []uint64) (total uint64) {
	for _, v := range values {
		total += v
	}
	return total
}
