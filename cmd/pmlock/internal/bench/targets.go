package bench

import (
	"fmt"
	"math"
	"time"

	"github.com/pmlock/pmlock/internal/markdown"
	"github.com/pmlock/pmlock/locks"
)

type relation string

const (
	below   relation = "<"
	atMost  relation = "≤"
	atLeast relation = "≥"
)

// target is a goal, and what was measured: NaN if nothing was.
type target struct {
	what     string
	measured float64
	relation relation
	limit    float64
	unit     unit
}

func (t target) cells() []string {
	goal := string(t.relation) + " " + t.unit(t.limit)
	if math.IsNaN(t.measured) || math.IsInf(t.measured, 0) {
		return []string{t.what, "-", goal, "not measured"}
	}
	met := map[relation]bool{below: t.measured < t.limit, atMost: t.measured <= t.limit, atLeast: t.measured >= t.limit}
	verdict := "MISSED"
	if met[t.relation] {
		verdict = "met"
	}
	return []string{t.what, t.unit(t.measured), goal, verdict}
}

// Targets sets the report against each of the project's timed targets.
func (r *Report) Targets() markdown.Table {
	table := markdown.Table{Header: []string{"what", "measured", "target", "verdict"}}
	for _, targets := range [][]target{r.uncontendedTargets(), r.contendedTargets(), r.probeTargets()} {
		for _, t := range targets {
			table.Add(t.cells()...)
		}
	}
	return table
}

// median returns a figure of a trial, or NaN if that was not run.
func (r *Report) median(trial Trial, figure func(Result) Spread) float64 {
	for _, result := range r.Results {
		if result.Trial == trial {
			return figure(result).Median
		}
	}
	return math.NaN()
}

func throughput(r Result) Spread { return r.Throughput }
func worstWait(r Result) Spread  { return r.Worst }

func (r *Report) uncontendedTargets() []target {
	pair := func(lock string) float64 { return 1e9 / r.median(Trial{Lock: lock, Processes: 1}, throughput) }
	against := func(lock, peer string, limit float64) target {
		return target{fmt.Sprintf("uncontended time: %s / %s", lock, peer), pair(lock) / pair(peer), atMost, limit, times}
	}
	none := locks.None.String()
	targets := []target{
		against(locks.EveryStep.String(), nameFlock, 0.6),
		against(locks.HolderOnly.String(), nameMutexHolder, 1.3),
		against(none, nameMutex, 8),
	}
	for _, setting := range settings {
		targets = append(targets, against(setting.String()+suffixWide, setting.String(), 1.2))
	}
	fromC := fmt.Sprintf("extra cost from C: %s − %s", none+suffixC, none)
	return append(targets, target{fromC, pair(none+suffixC) - pair(none), atMost, 150, nanoseconds})
}

func (r *Report) contendedTargets() (targets []target) {
	add := func(what string, figure func(Result) Spread, setting locks.Persistence, peer string, rel relation, limit float64, processes ...int) {
		for _, section := range []time.Duration{0, time.Microsecond} {
			for _, n := range processes {
				ours, theirs := Trial{setting.String(), n, section}, Trial{peer, n, section}
				targets = append(targets, target{
					fmt.Sprintf("%s: %s / %s, %s", what, ours.Lock, peer, ours.conditions()),
					r.median(ours, figure) / r.median(theirs, figure), rel, limit, times,
				})
			}
		}
	}
	add("throughput", throughput, locks.EveryStep, nameFlock, atLeast, 2, 2, 8, 32)
	add("throughput", throughput, locks.HolderOnly, nameMutexHolder, atLeast, 0.8, 2, 8, 32)
	for _, setting := range settings {
		add("worst wait", worstWait, setting, nameMutexHolder, atMost, 0.5, 32)
	}
	return targets
}

func (r *Report) probeTargets() []target {
	probe := func(name string) Spread {
		if s, ok := r.Probes[name]; ok {
			return s
		}
		return Spread{Median: math.NaN(), Max: math.NaN()}
	}
	const ms = float64(time.Millisecond)
	return []target{
		{probeTitle(probeAllocations), probe(probeAllocations).Median, atMost, 0, number},
		{probeTitle(probeBlockedCPU), probe(probeBlockedCPU).Median, below, 0.02, percent},
		{probeTitle(probeRecoveryPmem), probe(probeRecoveryPmem).Median, below, 5 * ms, nanoseconds},
		{probeTitle(probeRecoveryFile), probe(probeRecoveryFile).Median, below, 5 * ms, nanoseconds},
		{probeTitle(probeDeadWaiter) + ", worst", probe(probeDeadWaiter).Max, below, 50 * ms, nanoseconds},
	}
}
