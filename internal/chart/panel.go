package chart

import (
	"errors"
	"fmt"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
)

// maxMarkers is how many markers fit on a line without hiding it.
const maxMarkers = 12

func (panel Panel) plot(key *legend) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = panel.Title, sans(11), 6
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = gridColor, gridColor
	p.Add(grid)

	for _, series := range panel.Series {
		if len(series.Points) == 0 {
			continue
		}
		var all, marked plotter.XYs
		every := (len(series.Points) + maxMarkers - 1) / maxMarkers
		for i, point := range series.Points {
			if !panel.X.accepts(point.X) || !panel.Y.accepts(point.Y) {
				return nil, fmt.Errorf("series %q: %v is not finite, or not positive on a log axis", series.Name, point)
			}
			all = append(all, plotter.XY(point))
			if i%every == 0 {
				marked = append(marked, plotter.XY(point))
			}
		}
		look := key.looks[series.Name]
		p.Add(&plotter.Line{XYs: all, LineStyle: look.line}, &plotter.Scatter{XYs: marked, GlyphStyle: look.marker})
	}
	if p.X.Min > p.X.Max {
		return nil, errors.New("no points")
	}
	panel.X.apply(&p.X, false)
	panel.Y.apply(&p.Y, true)
	return p, nil
}
