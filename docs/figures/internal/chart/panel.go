package chart

import (
	"errors"
	"fmt"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// maxMarkers is how many markers fit on a line without hiding it.
const maxMarkers = 12

// dotsWidth is the share of the space between two names that their dots take.
const dotsWidth = 0.7

func (panel Panel) plot(key *legend) (*plot.Plot, error) {
	p := plot.New()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = panel.Title, sans(11), 6
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = gridColor, gridColor
	p.Add(grid)

	for n, series := range panel.Series {
		if len(series.Points) == 0 {
			continue
		}
		var all, marked plotter.XYs
		every := (len(series.Points) + maxMarkers - 1) / maxMarkers
		for i, point := range series.Points {
			if !panel.X.accepts(point.X) || !panel.Y.accepts(point.Y) {
				return nil, fmt.Errorf("series %q: %v is not finite, or not positive on a log axis", series.Name, point)
			}
			if panel.X.Names != nil {
				point.X += dotsWidth * ((float64(n)+0.5)/float64(len(panel.Series)) - 0.5)
			}
			all = append(all, plotter.XY(point))
			if i%every == 0 {
				marked = append(marked, plotter.XY(point))
			}
		}
		look := key.looks[series.Name]
		if panel.X.Names == nil {
			p.Add(&plotter.Line{XYs: all, LineStyle: look.line})
		}
		p.Add(&plotter.Scatter{XYs: marked, GlyphStyle: look.marker})
	}
	if p.X.Min > p.X.Max {
		return nil, errors.New("no points")
	}
	panel.X.apply(&p.X, false)
	panel.Y.apply(&p.Y, true)
	return p, nil
}

// draw writes the axes' labels itself. On a log axis gonum makes room for a label
// at the wrong place, which squeezes the data.
func (panel Panel) draw(p *plot.Plot, tile draw.Canvas) {
	const room = 17
	inner := draw.Crop(tile, room, 0, room, 0)
	p.Draw(inner)
	data := p.DataCanvas(inner)
	middle, style := data.Center(), plainText()
	style.XAlign, style.YAlign = text.XCenter, text.YBottom
	tile.FillText(style, vg.Point{X: middle.X, Y: tile.Min.Y}, panel.X.Label)
	style.Rotation, style.YAlign = math.Pi/2, text.YTop
	tile.FillText(style, vg.Point{X: tile.Min.X, Y: middle.Y}, panel.Y.Label)
}
