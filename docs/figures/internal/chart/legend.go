package chart

import (
	"errors"

	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

const (
	legendRow   vg.Length = 15
	sampleWidth vg.Length = 26
)

// legend gives each name its look, and lists them in columns under the panels.
type legend struct {
	names   []string // in order of first appearance
	looks   map[string]look
	text    text.Style
	cell    vg.Length // the width of a column
	columns int
}

func newLegend(panels []Panel) (*legend, error) {
	l := &legend{looks: map[string]look{}, text: plainText()}
	for _, panel := range panels {
		for _, series := range panel.Series {
			if _, seen := l.looks[series.Name]; !seen {
				l.looks[series.Name] = nthLook(len(l.names), series.Dashed)
				l.names = append(l.names, series.Name)
				l.cell = max(l.cell, sampleWidth+l.text.Width(series.Name)+2*margin)
			}
		}
	}
	if len(l.names) == 0 {
		return nil, errors.New("chart: the figure has no series")
	}
	l.columns = min(len(l.names), max(1, int((figureWidth-2*margin)/l.cell)))
	return l, nil
}

func (l *legend) height() vg.Length {
	return vg.Length((len(l.names)+l.columns-1)/l.columns)*legendRow + margin/2
}

func (l *legend) draw(page draw.Canvas) {
	left := (figureWidth - vg.Length(l.columns)*l.cell + margin) / 2
	for i, name := range l.names {
		x := left + vg.Length(i%l.columns)*l.cell
		y := l.height() - (vg.Length(i/l.columns)+0.5)*legendRow
		page.StrokeLine2(l.looks[name].line, x, y, x+sampleWidth, y)
		page.DrawGlyph(l.looks[name].marker, vg.Point{X: x + sampleWidth/2, Y: y})
		page.FillText(l.text, vg.Point{X: x + sampleWidth + margin/2, Y: y}, name)
	}
}
