// Package bench measures pmlock beside the locks that people use today, with real
// processes. docs/performance.md describes the method.
//
// To add a lock, give it a line in contenders.go, and, if it is in C, a lock and an
// unlock function in loop/peers.c.
package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// run collects the samples of a benchmark.
type run struct {
	Config
	samples map[Trial][]sample
	probes  map[string][]float64
	skipped map[string]string
}

// Run runs the benchmark. When it returns, no process or file of it is left.
func Run(ctx context.Context, config Config) (*Report, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	r := run{Config: config, samples: map[Trial][]sample{}, probes: map[string][]float64{}, skipped: map[string]string{}}
	for round := range r.Rounds {
		if err := r.round(ctx, round); err != nil {
			if ctx.Err() != nil {
				return nil, context.Cause(ctx)
			}
			return nil, err
		}
	}
	return r.report(), nil
}

// round measures everything once, so that a noisy spell hits all locks alike.
func (r *run) round(ctx context.Context, round int) error {
	announce := func(step string) { fmt.Fprintf(r.Progress, "round %d of %d: %s\n", round+1, r.Rounds, step) }
	for _, group := range r.groups() {
		announce(group[0].conditions())
		first := round % len(group) // no lock always goes first
		for _, trial := range slices.Concat(group[first:], group[:first]) {
			if r.skipped[trial.Lock] != "" {
				continue
			}
			s, err := r.trial(ctx, trial)
			switch {
			case errors.Is(err, loop.ErrMissing):
				r.skipped[trial.Lock] = err.Error()
			case err != nil:
				return fmt.Errorf("%s, %s: %w", trial.Lock, trial.conditions(), err)
			default:
				r.samples[trial] = append(r.samples[trial], s)
			}
		}
	}
	if r.NoProbes {
		return nil
	}
	announce("probes")
	return r.probe(ctx, round)
}

func (r *run) report() *Report {
	report := &Report{
		Machine: describeMachine(), Rounds: r.Rounds, Duration: r.Duration,
		Results: []Result{}, Probes: map[string]Spread{}, Skipped: r.skipped,
	}
	for _, trial := range slices.Concat(r.groups()...) {
		if samples := r.samples[trial]; samples != nil {
			report.Results = append(report.Results, summarize(trial, samples))
		}
	}
	for name, values := range r.probes {
		report.Probes[name] = spreadOf(values)
	}
	return report
}
