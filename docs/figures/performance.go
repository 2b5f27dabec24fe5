package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pmlock/pmlock/docs/figures/internal/markdown"
)

// benchReport is the part of pmlock bench --json that the page shows.
type benchReport struct {
	Machine        string
	Rounds         int
	Loads, Results []result
	Cases          []benchCase
	Probes         map[string]spread
	Skipped        map[string]string
	CutOff         []string `json:"cut_off"`
}

type result struct {
	Lock, Load string
	Processes  int
	Section    time.Duration `json:"section_ns"`
	Pause      time.Duration `json:"pause_ns"`
	Rate       spread        `json:"passages_per_second"`
	P50        spread        `json:"p50_wait_ns"`
	P99        spread        `json:"p99_wait_ns"`
	P999       spread        `json:"p999_wait_ns"`
	Worst      spread        `json:"worst_wait_ns"`
	Cores      spread        `json:"cpu_cores"`
}

type benchCase struct {
	Case, Lock string
	Figures    map[string]spread
}

type spread struct{ Median float64 }

const performancePage = "performance.md"

func (r *benchReport) render(o *output) error {
	if r.paused() == nil || r.Results == nil {
		return errors.New("it lacks the loads or the tight loops")
	}
	o.put(readmePage, "speed", r.headlines())
	o.put(performancePage, "setup", r.setup())
	o.put(performancePage, "loads", o.plot("loads", "Rate, waits and CPU under each load", r.loadsFigure())+r.loadsTable())
	o.put(performancePage, "disk", r.diskTable())
	o.put(performancePage, "probes", r.probesTable())
	o.put(performancePage, "uncontended", r.uncontended())
	o.put(performancePage, "tight", o.plot("tight", "Rate and worst wait against the number of processes", r.tightFigure()))
	for marker, table := range caseTables {
		o.put(performancePage, marker, r.caseTable(table))
	}
	return nil
}

func (r *benchReport) setup() string {
	text := fmt.Sprintf("%s. Figures are medians of %d rounds.\n", r.Machine, r.Rounds)
	for _, name := range slices.Sorted(maps.Keys(r.Skipped)) {
		text += fmt.Sprintf("\nSkipped %s: %s.\n", name, r.Skipped[name])
	}
	for _, name := range r.CutOff {
		text += fmt.Sprintf("\nCut off at the time limit: %s.\n", name)
	}
	return text
}

// paused returns the results of the loads that pause.
func (r *benchReport) paused() (results []result) {
	for _, result := range r.Loads {
		if result.Pause != 0 {
			results = append(results, result)
		}
	}
	return results
}

func (r *benchReport) loadsTable() string {
	t := markdown.Table{{"load", "lock", "passages/s", "p50 wait", "p99 wait", "p99.9 wait", "CPU cores"}}
	for _, l := range r.paused() {
		if slices.Contains([]string{"holder-only", "holder-only-c", "mutex-holder"}, l.Lock) {
			t.Add(l.Load, l.Lock, rate(l),
				duration(l.P50.Median), duration(l.P99.Median), duration(l.P999.Median), fmt.Sprintf("%.2f", l.Cores.Median))
		}
	}
	return t.Render(2)
}

func (r *benchReport) uncontended() string {
	t := markdown.Table{{"lock", "lock and unlock"}}
	for _, l := range r.Results {
		if l.Processes == 1 && l.Section == 0 && l.Rate.Median > 0 && !strings.HasSuffix(l.Lock, "-640") {
			t.Add(l.Lock, passageTime(l))
		}
	}
	return t.Render(1)
}

func rate(r result) string { return count(r.Rate.Median) }

func count(v float64) string { return figure(v, "", " k", " M") }

func passageTime(r result) string {
	if r.Rate.Median == 0 {
		return duration(0)
	}
	return duration(1e9 / r.Rate.Median)
}

func duration(ns float64) string { return figure(ns, " ns", " µs", " ms", " s") }

// figure keeps three digits, in units that are a thousand apart. Zero was not measured.
func figure(v float64, units ...string) string {
	if v == 0 {
		return "-"
	}
	for ; v >= 999.5 && len(units) > 1; units = units[1:] {
		v /= 1000
	}
	return strconv.FormatFloat(v, 'g', 3, 64) + units[0]
}
