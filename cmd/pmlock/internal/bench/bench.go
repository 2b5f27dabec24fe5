// Package bench measures pmlock beside the locks that people use today, with real
// processes. docs/benchmark.md describes the method.
//
// To add a lock, give it a line in contenders.go, and, if it is in C, a lock and an
// unlock function in loop/peers.c.
package bench

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// run collects the samples of a benchmark.
type run struct {
	Config
	samples map[string]samples // by measurement
	cutOff  map[string]bool    // by measurement or probe
	probes  samples
	skipped map[string]string
}

// Run runs the benchmark. When it returns, no process or file of it is left.
func Run(ctx context.Context, config Config) (*Report, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	r := run{Config: config, samples: map[string]samples{}, cutOff: map[string]bool{}, probes: samples{}, skipped: map[string]string{}}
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

// round measures everything once, so that a noisy moment hits all locks alike.
func (r *run) round(ctx context.Context, round int) error {
	announce := func(step string) { fmt.Fprintf(r.Progress, "round %d of %d: %s\n", round+1, r.Rounds, step) }
	for _, group := range r.groups() {
		announce(group[0].conditions())
		for _, trial := range rotated(group, round) {
			if err := r.measure(trial.Lock, trial.conditions(), func(into samples) error { return r.trial(ctx, trial, into) }); err != nil {
				return err
			}
		}
	}
	for _, s := range r.scenarios() {
		if round > 0 && len(r.Only) == 0 && slices.Contains(longCases, s.name) {
			continue
		}
		announce(s.name)
		dir := r.MemoryDir
		if s.suite == suiteDisk {
			dir = r.DiskDir
		}
		for _, lock := range rotated(s.locks, round) {
			err := r.measure(lock, s.name, func(into samples) error {
				return r.withCrew(ctx, dir, 2*r.BlockedFor+10*r.Duration, func(c *crew) error { return s.measure(c, lock, into) })
			})
			if err != nil {
				return err
			}
		}
	}
	if !r.wantsProbes() {
		return nil
	}
	announce(SuiteProbes)
	return r.probe(ctx, round)
}

// rotated sees to it that no lock always goes first.
func rotated[T Trial | string](list []T, round int) []T {
	first := round % len(list)
	return slices.Concat(list[first:], list[:first])
}

// measurement names what one lock does in a trial or a case.
func measurement(lock, conditions string) string { return lock + ", " + conditions }

// measure calls f, unless an earlier round found that it cannot run or does not end.
func (r *run) measure(lock, conditions string, f func(into samples) error) error {
	name := measurement(lock, conditions)
	if r.skipped[lock] != "" || r.skipped[name] != "" || r.cutOff[name] {
		return nil
	}
	if r.samples[name] == nil {
		r.samples[name] = samples{}
	}
	switch err := f(r.samples[name]); {
	case errors.Is(err, loop.ErrMissing) && strings.Contains(err.Error(), "undefined symbol"): // the library serves other uses
		r.skipped[name] = err.Error()
	case errors.Is(err, loop.ErrMissing):
		r.skipped[lock] = err.Error()
	case errors.Is(err, errLacking):
		r.skipped[name] = err.Error()
	case errors.Is(err, errCutOff):
		r.cutOff[name] = true
	case err != nil:
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

func (r *run) report() *Report {
	report := &Report{
		Machine: describeMachine(), Rounds: r.Rounds, Duration: r.Duration, Limit: r.Limit, Pinned: r.Pin,
		Results: []Result{}, Loads: []Result{}, Cases: []Case{}, Probes: r.probes.spreads(),
		Skipped: r.skipped, CutOff: slices.AppendSeq([]string{}, maps.Keys(r.cutOff)),
	}
	slices.Sort(report.CutOff)
	for _, trial := range slices.Concat(r.groups()...) {
		list := &report.Loads
		if trial.Name == "" {
			list = &report.Results
		}
		if name := measurement(trial.Lock, trial.conditions()); len(r.samples[name]) > 0 || r.cutOff[name] {
			*list = append(*list, resultOf(trial, r.samples[name].spreads()))
		}
	}
	for _, s := range r.scenarios() {
		for _, lock := range s.locks {
			if name := measurement(lock, s.name); len(r.samples[name]) > 0 || r.cutOff[name] {
				report.Cases = append(report.Cases, Case{s.name, lock, r.samples[name].spreads()})
			}
		}
	}
	report.judge()
	return report
}
