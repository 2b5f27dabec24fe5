package bench

import "slices"

// samples is each figure of one measurement, over the rounds.
type samples map[string][]float64

func (s samples) note(figure string, value float64) { s[figure] = append(s[figure], value) }

func (s samples) spreads() map[string]Spread {
	spreads := map[string]Spread{}
	for figure, values := range s {
		spreads[figure] = spreadOf(values)
	}
	return spreads
}

// spreadOf takes at least one value.
func spreadOf(values []float64) Spread {
	sorted, n := slices.Sorted(slices.Values(values)), len(values)
	return Spread{Median: (sorted[(n-1)/2] + sorted[n/2]) / 2, Min: sorted[0], Max: sorted[n-1]}
}

func sum[T int | uint64](values []T) (total T) {
	for _, v := range values {
		total += v
	}
	return total
}
