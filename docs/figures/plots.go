package main

import (
	"slices"
	"time"

	"github.com/pmlock/pmlock/docs/figures/internal/chart"
)

// withPoints returns the series, each with the points of its lock. One that was cut
// off, and so is zero, is left out.
func withPoints(series []chart.Series, results []result, point func(result) chart.Point) []chart.Series {
	series = slices.Clone(series)
	for i := range series {
		for _, r := range results {
			if p := point(r); r.Lock == series[i].Name && p.Y > 0 {
				series[i].Points = append(series[i].Points, p)
			}
		}
	}
	return series
}

func (r *benchReport) loadsFigure() (f chart.Figure) {
	series := []chart.Series{
		{Name: "holder-only"}, {Name: "holder-only-c"}, {Name: "every-step"}, {Name: "holder-only-fifo"}, {Name: "mutex-holder"}, {Name: "flock"},
	}
	var names []string
	peerRate := map[string]float64{}
	for _, l := range r.paused() {
		names = slices.Compact(append(names, l.Load))
		if l.Lock == "mutex-holder" {
			peerRate[l.Load] = l.Rate.Median
		}
	}
	wait := chart.Axis{Label: "µs (lower is better)", Scale: chart.Log10}
	for _, panel := range []struct {
		title string
		y     chart.Axis
		value func(result) float64
	}{
		{"Rate", chart.Axis{Label: "× mutex-holder's"}, func(l result) float64 { return l.Rate.Median / peerRate[l.Load] }},
		{"CPU", chart.Axis{Label: "cores"}, func(l result) float64 { return l.Cores.Median }},
		{"p99 wait", wait, func(l result) float64 { return l.P99.Median / 1e3 }},
		{"p99.9 wait", wait, func(l result) float64 { return l.P999.Median / 1e3 }},
	} {
		f.Panels = append(f.Panels, chart.Panel{
			Title: panel.title, X: chart.Axis{Label: "load", Names: names}, Y: panel.y,
			Series: withPoints(series, r.paused(), func(l result) chart.Point {
				return chart.Point{X: float64(slices.Index(names, l.Load)), Y: panel.value(l)}
			}),
		})
	}
	return f
}

// tightFigure has a row for the rate and one for the worst wait, and a column for each section.
func (r *benchReport) tightFigure() chart.Figure {
	series := []chart.Series{
		{Name: "every-step"}, {Name: "holder-only"}, {Name: "none"}, {Name: "holder-only-fifo"},
		{Name: "mutex", Dashed: true}, {Name: "mutex-holder", Dashed: true}, {Name: "flock", Dashed: true},
	}
	var sections []time.Duration
	for _, l := range r.Results {
		sections = slices.Compact(append(sections, l.Section))
	}
	f := chart.Figure{Columns: len(sections)}
	for _, row := range []struct {
		title, unit string
		value       func(result) float64
	}{
		{"Rate", "passages/s (higher is better)", func(l result) float64 { return l.Rate.Median }},
		{"Worst wait", "ms (lower is better)", func(l result) float64 { return l.Worst.Median / 1e6 }},
	} {
		for _, section := range sections {
			length := section.String()
			if section == 0 {
				length = "empty"
			}
			results := slices.DeleteFunc(slices.Clone(r.Results), func(l result) bool { return l.Section != section })
			f.Panels = append(f.Panels, chart.Panel{
				Title:  row.title + ", " + length + " section",
				X:      chart.Axis{Label: "processes", Scale: chart.Log2},
				Y:      chart.Axis{Label: row.unit, Scale: chart.Log10},
				Series: withPoints(series, results, func(l result) chart.Point { return chart.Point{X: float64(l.Processes), Y: row.value(l)} }),
			})
		}
	}
	return f
}
