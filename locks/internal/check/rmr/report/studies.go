//go:build sim

package main

import (
	"slices"
	"strconv"

	"github.com/pmlock/pmlock/locks/internal/check/rmr"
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
	s := study{Name: name, Title: title, Header: []string{"n"}, Per: "passage", Axis: "n", Doubling: true}
	for n := 2; n <= shipped.Slots; n *= 2 {
		s.Rows = append(s.Rows, row{
			Labels: labelsIf(n, []int{2, 8, 64, 1024}, strconv.Itoa(n)), X: n, Plotted: true,
			setup: rmr.Setup{Slots: n, Seeds: min(4, max(1, 256/n))}, run: run,
		})
	}
	return s
}

func escalation() study {
	s := study{Name: "failures", Title: "F failures", Header: []string{"F", "placed"}, Per: "passage", Axis: "F"}
	setup := raised
	setup.Seeds = 16
	for x := 1; x <= raised.Levels; x++ {
		s.Rows = append(s.Rows, row{
			Labels: labelsIf(x, []int{1, 2, 4, 8, 16}, strconv.Itoa(triangle(x)), "by the adversary"), X: triangle(x), Plotted: true,
			setup: setup, run: func(s rmr.Setup) (rmr.Result, error) { return s.Escalation(x) },
		})
	}
	most := triangle(raised.Levels)
	s.Rows = append(s.Rows, row{
		Labels: []string{strconv.Itoa(most), "after random swaps"},
		setup:  raised, run: func(s rmr.Setup) (rmr.Result, error) { return s.Scattered(raised.Levels, most) },
	})
	return s
}

func batches() study {
	s := study{
		Name: "batches", Title: "Partial batches, and F = 6", Header: []string{"Fb", "batch", "F"}, Per: "passage",
		Axis: "Fb",
	}
	add := func(fb, x int, systemWide bool) *row {
		extent := "partial"
		if systemWide {
			extent = "system-wide"
		}
		s.Rows = append(s.Rows, row{
			Labels: []string{strconv.Itoa(fb), extent, strconv.Itoa(triangle(x))},
			setup:  raised, run: func(s rmr.Setup) (rmr.Result, error) { return s.Batches(fb, x, systemWide) },
		})
		return &s.Rows[len(s.Rows)-1]
	}
	add(1, 1, true)
	add(4, 1, true)
	add(8, 1, true)
	add(4, 4, true)
	add(4, 10, true)
	for fb := range 8 {
		r := add(fb, 4, false)
		r.setup.Seeds = 4
		r.Labels, r.X, r.Plotted = labelsIf(fb, []int{1, 4, 7}, r.Labels...), fb, true
	}
	add(4, 10, false)
	s.Rows = append(s.Rows, row{
		Labels: []string{"many", "both, at random", "many"},
		setup:  raised, run: func(s rmr.Setup) (rmr.Result, error) { return s.RandomBatches(32) },
	})
	return s
}

func ownCrashes() study {
	s := study{
		Name: "own", Title: "Own crashes at level 16", Header: []string{"F0", "where"}, Per: "super-passage",
		Axis: "F0",
	}
	add := func(f0 int, where string, setup rmr.Setup, run func(rmr.Setup) (rmr.Result, error)) *row {
		s.Rows = append(s.Rows, row{
			Labels: []string{strconv.Itoa(f0), where}, setup: setup, run: run,
			stats: func(r rmr.Result) rmr.Stats { return r.Watched },
		})
		return &s.Rows[len(s.Rows)-1]
	}
	const some = 16
	deepest := raised.Levels
	for _, f0 := range []int{0, 2, 4, 8, some, 32, 64} {
		r := add(f0, "before Exit", raised, func(s rmr.Setup) (rmr.Result, error) { return s.CrashesInEnter(deepest, f0) })
		r.Labels, r.X, r.Plotted = labelsIf(f0, []int{0, some, 64}, r.Labels...), f0, true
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
	return study{Name: "aftermath", Title: "After the failures", Header: []string{"passages"}, Rows: []row{
		{Labels: []string{"all"}, setup: shipped, run: run},
		{Labels: []string{"after the interval"}, setup: shipped, run: run, stats: func(r rmr.Result) rmr.Stats { return r.Aftermath }},
	}}
}

func neighbour() study {
	s := study{Name: "neighbour", Title: "A neighbour that keeps crashing", Header: []string{"crashes"}}
	for _, crashes := range []int{10, 100, 1000} {
		s.Rows = append(s.Rows, row{
			Labels: []string{strconv.Itoa(crashes)}, setup: rmr.Setup{Slots: 64},
			run: func(s rmr.Setup) (rmr.Result, error) { return s.Neighbour(crashes) },
		})
	}
	return s
}
