//go:build sim

package main

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pmlock/pmlock/internal/chart"
	"github.com/pmlock/pmlock/internal/markdown"
	"github.com/pmlock/pmlock/locks/internal/rmr"
)

// measure is one way to read a Stats.
type measure struct {
	name  string
	value func(rmr.Stats) float64
}

var (
	worst = []measure{
		{"worst, CC", func(s rmr.Stats) float64 { return float64(s.Worst.CC) }},
		{"worst, DSM", func(s rmr.Stats) float64 { return float64(s.Worst.DSM) }},
	}
	means = []measure{{"mean, CC", rmr.Stats.MeanCC}, {"mean, DSM", rmr.Stats.MeanDSM}}
)

func worstAndMean(s rmr.Stats) string {
	return fmt.Sprintf("%d/%d (%.0f/%.0f)", s.Worst.CC, s.Worst.DSM, s.MeanCC(), s.MeanDSM())
}

func (s *study) table() markdown.Table {
	t := markdown.Table{Header: append(slices.Clone(s.header), "level")}
	for _, kind := range kinds {
		t.Header = append(t.Header, string(kind))
	}
	for _, r := range s.rows {
		if r.labels == nil {
			continue
		}
		cells := append(slices.Clone(r.labels), strconv.Itoa(r.costs(0).Level))
		for k := range kinds {
			cells = append(cells, worstAndMean(r.costs(k)))
		}
		t.Add(cells...)
	}
	return t
}

func (s *study) figure() (f chart.Figure) {
	for _, m := range slices.Concat(worst, means) {
		panel := chart.Panel{Title: s.title + ": " + m.name, X: s.axis, Y: chart.Axis{Label: "RMRs per " + s.per}}
		for k, kind := range kinds {
			series := chart.Series{Name: string(kind), Dashed: k != 0}
			for _, r := range s.plotted() {
				series.Points = append(series.Points, chart.Point{X: float64(r.x), Y: m.value(r.costs(k))})
			}
			panel.Series = append(panel.Series, series)
		}
		f.Panels = append(f.Panels, panel)
	}
	return f
}

// losses lists the plotted points at which a rival's worst case is below ours.
func losses(all []study) markdown.Table {
	rivals := []rmr.Kind{rmr.OneLevel, rmr.Core, rmr.Tournament}
	t := markdown.Table{Header: []string{"plot", "measure"}}
	for _, rival := range rivals {
		t.Header = append(t.Header, string(rival))
	}
	for _, s := range all {
		if s.axis.Label == "" {
			continue
		}
		for _, m := range worst {
			cells := []string{s.title, m.name}
			for _, rival := range rivals {
				k := slices.Index(kinds, rival)
				cells = append(cells, s.where(func(r row) bool { return m.value(r.costs(k)) < m.value(r.costs(0)) }))
			}
			t.Add(cells...)
		}
	}
	return t
}

// where describes the plotted points at which holds is true.
func (s *study) where(holds func(row) bool) string {
	rows := s.plotted()
	var spans []string
	for first := 0; first < len(rows); first++ {
		if !holds(rows[first]) {
			continue
		}
		span, last := strconv.Itoa(rows[first].x), first
		for last+1 < len(rows) && holds(rows[last+1]) {
			last++
		}
		if last > first {
			span += " to " + strconv.Itoa(rows[last].x)
		}
		spans, first = append(spans, span), last
	}
	if spans == nil {
		return "nowhere"
	}
	return s.axis.Label + " = " + strings.Join(spans, ", ")
}
