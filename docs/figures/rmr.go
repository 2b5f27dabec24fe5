package main

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/pmlock/pmlock/docs/figures/internal/chart"
	"github.com/pmlock/pmlock/docs/figures/internal/markdown"
)

// rmrReport is what locks/internal/check/rmr/report prints. Its study.go describes the fields.
type rmrReport struct {
	Locks   []string
	Studies []study
}

type study struct {
	Name, Title, Axis, Per string
	Header                 []string
	Doubling               bool
	Rows                   []experiment
}

type experiment struct {
	Labels   []string
	X, Level int
	Plotted  bool
	Costs    []cost
}

type cost struct{ WorstCC, WorstDSM, MeanCC, MeanDSM float64 }

// measure is one way to read a cost.
type measure struct {
	name  string
	value func(cost) float64
}

var (
	worst = []measure{{"worst, CC", func(c cost) float64 { return c.WorstCC }}, {"worst, DSM", func(c cost) float64 { return c.WorstDSM }}}
	means = []measure{{"mean, CC", func(c cost) float64 { return c.MeanCC }}, {"mean, DSM", func(c cost) float64 { return c.MeanDSM }}}
	// rivals are the locks that are mutexes, and not a variant of pmlock's recursion.
	rivals = []string{"one level", "core", "tournament"}
)

func (r *rmrReport) render(o *output) error {
	if err := r.check(); err != nil {
		return err
	}
	for _, s := range r.Studies {
		o.put("rmr-tables.md", s.Name, r.table(s))
		if s.Axis != "" {
			o.put("rmr.md", s.Name, o.plot("rmr-"+s.Name, s.Title+": worst and mean RMRs in CC and DSM", r.figure(s)))
		}
	}
	o.put("rmr.md", "summary", r.summary())
	o.put("rmr.md", "losses", r.losses())
	return nil
}

func (r *rmrReport) check() error {
	for _, rival := range rivals {
		if !slices.Contains(r.Locks, rival) {
			return fmt.Errorf("no lock is called %q", rival)
		}
	}
	for _, s := range r.Studies {
		if s.Axis != "" && s.plotted() == nil || slices.ContainsFunc(s.Rows, func(e experiment) bool { return len(e.Costs) != len(r.Locks) }) {
			return errors.New("costs are missing from " + strconv.Quote(s.Name))
		}
	}
	return nil
}

func (s study) plotted() (rows []experiment) {
	for _, e := range s.Rows {
		if e.Plotted {
			rows = append(rows, e)
		}
	}
	return rows
}

func (c cost) worst() string { return fmt.Sprintf("%.0f/%.0f", c.WorstCC, c.WorstDSM) }

func (r *rmrReport) table(s study) string {
	t := markdown.Table{slices.Concat(s.Header, []string{"level"}, r.Locks)}
	for _, e := range s.Rows {
		if e.Labels == nil {
			continue
		}
		cells := append(slices.Clone(e.Labels), strconv.Itoa(e.Level))
		for _, c := range e.Costs {
			cells = append(cells, fmt.Sprintf("%s (%.0f/%.0f)", c.worst(), c.MeanCC, c.MeanDSM))
		}
		t.Add(cells...)
	}
	return t.Render(len(s.Header))
}

func (r *rmrReport) figure(s study) (f chart.Figure) {
	x := chart.Axis{Label: s.Axis}
	if s.Doubling {
		x.Scale = chart.Log2
	}
	for _, m := range slices.Concat(worst, means) {
		panel := chart.Panel{Title: s.Title + ": " + m.name, X: x, Y: chart.Axis{Label: "RMRs per " + s.Per}}
		for k, lock := range r.Locks {
			series := chart.Series{Name: lock, Dashed: k != 0}
			for _, e := range s.plotted() {
				series.Points = append(series.Points, chart.Point{X: float64(e.X), Y: m.value(e.Costs[k])})
			}
			panel.Series = append(panel.Series, series)
		}
		f.Panels = append(f.Panels, panel)
	}
	return f
}

// summary has the worst cases at both ends of each plot.
func (r *rmrReport) summary() string {
	t := markdown.Table{slices.Concat([]string{"plot", "at", r.Locks[0]}, rivals)}
	for _, s := range r.Studies {
		rows := s.plotted()
		if rows == nil {
			continue
		}
		for _, e := range []experiment{rows[0], rows[len(rows)-1]} {
			cells := []string{s.Title, fmt.Sprintf("%s = %d", s.Axis, e.X), e.Costs[0].worst()}
			for _, rival := range rivals {
				cells = append(cells, e.Costs[slices.Index(r.Locks, rival)].worst())
			}
			t.Add(cells...)
		}
	}
	return t.Render(2)
}

// losses lists the plotted points at which a rival's worst case is below ours.
func (r *rmrReport) losses() string {
	t := markdown.Table{append([]string{"plot", "measure"}, rivals...)}
	for _, s := range r.Studies {
		if s.Axis == "" {
			continue
		}
		for _, m := range worst {
			cells := []string{s.Title, m.name}
			for _, rival := range rivals {
				k := slices.Index(r.Locks, rival)
				cells = append(cells, s.where(func(e experiment) bool { return m.value(e.Costs[k]) < m.value(e.Costs[0]) }))
			}
			t.Add(cells...)
		}
	}
	return t.Render(len(t[0]))
}

// where describes the plotted points at which holds is true.
func (s study) where(holds func(experiment) bool) string {
	rows := s.plotted()
	var spans []string
	for first := 0; first < len(rows); first++ {
		if !holds(rows[first]) {
			continue
		}
		span, last := strconv.Itoa(rows[first].X), first
		for last+1 < len(rows) && holds(rows[last+1]) {
			last++
		}
		if last > first {
			span += " to " + strconv.Itoa(rows[last].X)
		}
		spans, first = append(spans, span), last
	}
	if spans == nil {
		return "nowhere"
	}
	return s.Axis + " = " + strings.Join(spans, ", ")
}
