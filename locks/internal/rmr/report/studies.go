//go:build sim

package main

import (
	"slices"
	"strconv"

	"github.com/pmlock/pmlock/internal/chart"
	"github.com/pmlock/pmlock/locks/internal/rmr"
)

var (
	shipped = rmr.Setup{Slots: 1024, Seeds: 1}
	raised  = rmr.Setup{Slots: 1024, Levels: 16, Seeds: 1}
)

func studies() []study {
	return []study{
		bySize("quiet", "No failures", rmr.Setup.Quiet),
		escalation(),
		bySize("unlimited", "Unlimited failures", rmr.Setup.Unlimited),
		batches(),
		ownCrashes(),
		aftermath(),
		neighbour(),
	}
}

// labelsIf returns a row's labels if v is among those that the table has room for.
func labelsIf(v int, tabled []int, labels ...string) []string {
	if slices.Contains(tabled, v) {
		return labels
	}
	return nil
}

func triangle(x int) int { return x * (x - 1) / 2 }

func bySize(name, title string, run func(rmr.Setup) (rmr.Result, error)) study {
	s := study{name: name, title: title, header: []string{"n"}, per: "passage", axis: chart.Axis{Label: "n", Scale: chart.Log2}}
	for n := 2; n <= shipped.Slots; n *= 2 {
		s.rows = append(s.rows, row{
			labels: labelsIf(n, []int{2, 8, 64, 1024}, strconv.Itoa(n)), x: n, plotted: true,
			setup: rmr.Setup{Slots: n, Seeds: min(4, max(1, 256/n))}, run: run,
		})
	}
	return s
}

func escalation() study {
	s := study{name: "failures", title: "F failures", header: []string{"F", "placed"}, per: "passage", axis: chart.Axis{Label: "F"}}
	setup := raised
	setup.Seeds = 16
	for x := 1; x <= raised.Levels; x++ {
		s.rows = append(s.rows, row{
			labels: labelsIf(x, []int{1, 2, 4, 8, 16}, strconv.Itoa(triangle(x)), "by the adversary"), x: triangle(x), plotted: true,
			setup: setup, run: func(s rmr.Setup) (rmr.Result, error) { return s.Escalation(x) },
		})
	}
	most := triangle(raised.Levels)
	s.rows = append(s.rows, row{
		labels: []string{strconv.Itoa(most), "after random swaps"},
		setup:  raised, run: func(s rmr.Setup) (rmr.Result, error) { return s.Scattered(raised.Levels, most) },
	})
	return s
}

func batches() study {
	s := study{
		name: "batches", title: "Partial batches, and F = 6", header: []string{"Fb", "batch", "F"}, per: "passage",
		axis: chart.Axis{Label: "Fb"},
	}
	add := func(fb, x int, systemWide bool) *row {
		extent := "partial"
		if systemWide {
			extent = "system-wide"
		}
		s.rows = append(s.rows, row{
			labels: []string{strconv.Itoa(fb), extent, strconv.Itoa(triangle(x))},
			setup:  raised, run: func(s rmr.Setup) (rmr.Result, error) { return s.Batches(fb, x, systemWide) },
		})
		return &s.rows[len(s.rows)-1]
	}
	add(1, 1, true)
	add(4, 1, true)
	add(8, 1, true)
	add(4, 4, true)
	add(4, 10, true)
	for fb := range 8 {
		r := add(fb, 4, false)
		r.setup.Seeds = 4
		r.labels, r.x, r.plotted = labelsIf(fb, []int{1, 4, 7}, r.labels...), fb, true
	}
	add(4, 10, false)
	s.rows = append(s.rows, row{
		labels: []string{"many", "both, at random", "many"},
		setup:  raised, run: func(s rmr.Setup) (rmr.Result, error) { return s.RandomBatches(32) },
	})
	return s
}

func ownCrashes() study {
	s := study{
		name: "own", title: "Own crashes at level 16", header: []string{"F0", "where"}, per: "super-passage",
		axis: chart.Axis{Label: "F0"},
	}
	add := func(f0 int, where string, setup rmr.Setup, run func(rmr.Setup) (rmr.Result, error)) *row {
		s.rows = append(s.rows, row{
			labels: []string{strconv.Itoa(f0), where}, setup: setup, run: run,
			stats: func(r rmr.Result) rmr.Stats { return r.Watched },
		})
		return &s.rows[len(s.rows)-1]
	}
	const some = 16
	deepest := raised.Levels
	for _, f0 := range []int{0, 2, 4, 8, some, 32, 64} {
		r := add(f0, "before Exit", raised, func(s rmr.Setup) (rmr.Result, error) { return s.CrashesInEnter(deepest, f0) })
		r.labels, r.x, r.plotted = labelsIf(f0, []int{0, some, 64}, r.labels...), f0, true
	}
	add(some, "in Exit, then cleared", raised, func(s rmr.Setup) (rmr.Result, error) { return s.CrashesInExit(deepest, some, false) })
	add(some, "in Exit, then locked again", raised, func(s rmr.Setup) (rmr.Result, error) { return s.CrashesInExit(deepest, some, true) })
	for _, f0 := range []int{0, some} {
		add(f0, "in the core", shipped, func(s rmr.Setup) (rmr.Result, error) { return s.CrashesInEnter(deepest, f0) })
	}
	return s
}

func aftermath() study {
	run := func(s rmr.Setup) (rmr.Result, error) { return s.Subside(32) }
	return study{name: "aftermath", title: "After the failures", header: []string{"passages"}, rows: []row{
		{labels: []string{"all"}, setup: shipped, run: run},
		{labels: []string{"after the interval"}, setup: shipped, run: run, stats: func(r rmr.Result) rmr.Stats { return r.Aftermath }},
	}}
}

func neighbour() study {
	s := study{name: "neighbour", title: "A neighbour that keeps crashing", header: []string{"crashes"}}
	for _, crashes := range []int{10, 100, 1000} {
		s.rows = append(s.rows, row{
			labels: []string{strconv.Itoa(crashes)}, setup: rmr.Setup{Slots: 64},
			run: func(s rmr.Setup) (rmr.Result, error) { return s.Neighbour(crashes) },
		})
	}
	return s
}
