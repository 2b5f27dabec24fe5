// Package chart draws the charts in docs/ as SVG. The same Figure always
// gives the same bytes.
package chart

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// Figure is a grid of panels above one legend. Series that have the same name
// look the same in every panel.
type Figure struct {
	Panels  []Panel
	Columns int // 0 means up to two
}

// Panel is one pair of axes.
type Panel struct {
	Title  string
	X, Y   Axis
	Series []Series
}

// Series is a named line. A dense one has markers on only some of its points.
type Series struct {
	Name   string
	Points []Point
	Dashed bool // for baselines and bounds
}

// Point is one measurement.
type Point struct{ X, Y float64 }

const (
	figureWidth vg.Length = 660
	panelHeight vg.Length = 235
	margin      vg.Length = 12
)

// SVG draws the figure.
func (f Figure) SVG() ([]byte, error) {
	if len(f.Panels) == 0 {
		return nil, errors.New("chart: the figure has no panels")
	}
	columns := f.Columns
	if columns <= 0 {
		columns = min(2, len(f.Panels))
	}
	rows := (len(f.Panels) + columns - 1) / columns
	key, err := newLegend(f.Panels)
	if err != nil {
		return nil, err
	}

	svg := vgsvg.New(figureWidth, vg.Length(rows)*panelHeight+key.height())
	page := draw.New(svg)
	page.SetColor(color.White)
	page.Fill(page.Path())
	key.draw(page)
	grid := draw.Crop(page, 0, 0, key.height(), 0)
	tiles := draw.Tiles{
		Rows: rows, Cols: columns, PadX: 2 * margin, PadY: margin,
		PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: margin,
	}
	for i, panel := range f.Panels {
		p, err := panel.plot(key)
		if err != nil {
			return nil, fmt.Errorf("chart: panel %q: %w", panel.Title, err)
		}
		panel.draw(p, tiles.At(grid, i%columns, i/columns))
	}

	var out bytes.Buffer
	if _, err := svg.WriteTo(&out); err != nil {
		return nil, err
	}
	// The font is not embedded. Arial and Helvetica have the same widths.
	return []byte(fontFallbacks.Replace(out.String())), nil
}
