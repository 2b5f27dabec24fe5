package main

import (
	"slices"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench"
	"github.com/pmlock/pmlock/internal/chart"
)

// plotted is the locks that the plot has room for. Peers are dashed.
var plotted = []chart.Series{
	{Name: "every-step"}, {Name: "holder-only"}, {Name: "none"}, {Name: "every-step-fifo"},
	{Name: "mutex", Dashed: true}, {Name: "mutex-holder", Dashed: true}, {Name: "flock", Dashed: true},
}

// figure has a row for throughput and one for worst wait, and a column for each section.
func figure(report *bench.Report) chart.Figure {
	var sections []time.Duration
	for _, result := range report.Results {
		sections = append(sections, result.Section)
	}
	sections = slices.Compact(sections)

	f := chart.Figure{Columns: len(sections)}
	for _, row := range []struct {
		title, unit string
		value       func(bench.Result) float64
	}{
		{"Throughput", "passages/s (higher is better)", func(r bench.Result) float64 { return r.Throughput.Median }},
		{"Worst wait", "ms (lower is better)", func(r bench.Result) float64 { return r.Worst.Median / 1e6 }},
	} {
		for _, section := range sections {
			panel := chart.Panel{
				Title:  row.title + ", " + bench.DescribeSection(section),
				X:      chart.Axis{Label: "processes", Scale: chart.Log2},
				Y:      chart.Axis{Label: row.unit, Scale: chart.Log10},
				Series: slices.Clone(plotted),
			}
			for i := range panel.Series {
				series := &panel.Series[i]
				for _, r := range report.Results {
					if r.Lock == series.Name && r.Section == section {
						series.Points = append(series.Points, chart.Point{X: float64(r.Processes), Y: row.value(r)})
					}
				}
			}
			f.Panels = append(f.Panels, panel)
		}
	}
	return f
}
