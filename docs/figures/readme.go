package main

import (
	"slices"

	"github.com/pmlock/pmlock/docs/figures/internal/markdown"
)

const readmePage = "../README.md"

// headlines is the README's table of speeds.
func (r *benchReport) headlines() string {
	find := func(results []result, match func(result) bool) result {
		if i := slices.IndexFunc(results, match); i >= 0 {
			return results[i]
		}
		return result{}
	}
	t := markdown.Table{{"lock", "8 processes with pauses: passages/s", "p99 wait", "32 with no pauses: passages/s", "worst wait", "alone: lock and unlock"}}
	for _, row := range []struct{ lock, title string }{
		{"holder-only", "pmlock, holder durable (`HolderOnly`)"},
		{"holder-only-c", "the same, from C"},
		{"every-step", "pmlock, all state durable (`EveryStep`)"},
		{"none", "pmlock, nothing durable (`None`)"},
		{"mutex-holder", "robust mutex with a persisted holder word"},
		{"mutex", "bare robust mutex"},
		{"flock", "flock"},
	} {
		tight := func(processes int) result {
			return find(r.Results, func(l result) bool { return l.Lock == row.lock && l.Processes == processes && l.Section == 0 })
		}
		busy, crowd := find(r.Loads, func(l result) bool { return l.Lock == row.lock && l.Load == "busy" }), tight(32)
		t.Add(row.title, rate(busy), duration(busy.P99.Median), rate(crowd), duration(crowd.Worst.Median), passageTime(tight(1)))
	}
	return t.Render(1)
}
