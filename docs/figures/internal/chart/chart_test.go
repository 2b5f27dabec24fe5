package chart

import (
	"bytes"
	"encoding/xml"
	"math"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func panel(scale Scale, points ...Point) Panel {
	return Panel{Title: "title", X: Axis{Scale: scale}, Y: Axis{Scale: scale}, Series: []Series{{Name: "a <b> & c", Points: points}}}
}

func TestSVGIsWellFormedAndRepeatable(t *testing.T) {
	figure := Figure{Panels: []Panel{panel(Linear, Point{0, 0}), panel(Log2, Point{4, 4}), panel(Log10, Point{1, 0.3}, Point{9, 2e7})}}
	first, err := figure.SVG()
	require.NoError(t, err)
	second, err := figure.SVG()
	require.NoError(t, err)
	assert.Equal(t, first, second)
	assert.NotContains(t, string(first), "NaN")
	assert.Contains(t, string(first), "sans-serif")

	var svg struct {
		Texts []string `xml:"g>text"`
	}
	require.NoError(t, xml.Unmarshal(first, &svg))
	assert.Subset(t, svg.Texts, []string{"a <b> & c", "title", "0.1", "10M"})
}

func TestALabelDoesNotSqueezeALogAxis(t *testing.T) {
	paths := func(label string) []byte {
		p := panel(Log10, Point{1e6, 1e6}, Point{1, 1})
		p.X.Label, p.Y.Label = label, label
		svg, err := Figure{Panels: []Panel{p}}.SVG()
		require.NoError(t, err)
		return bytes.Join(regexp.MustCompile(`<path d="[^"]*"`).FindAll(svg, -1), nil)
	}
	assert.True(t, bytes.Equal(paths("n"), paths("a label that is rather longer than that")))
}

func TestFiguresThatCannotBeDrawn(t *testing.T) {
	for want, panels := range map[string][]Panel{
		"no panels":  nil,
		"no series":  {{}},
		"no points":  {panel(Linear)},
		"not finite": {panel(Linear, Point{1, math.NaN()})},
		"log axis":   {panel(Log10, Point{1, 0})},
	} {
		_, err := Figure{Panels: panels}.SVG()
		assert.ErrorContains(t, err, want)
	}
}

func TestTicks(t *testing.T) {
	assert.Equal(t, []float64{0, 20, 40, 60, 80}, Linear.ticks(0, 73))
	assert.Equal(t, []float64{2, 4, 8, 16}, Log2.ticks(3, 16))
	assert.Equal(t, []float64{20, 50, 100, 200}, Log10.ticks(30, 200))
	assert.Equal(t, []float64{1, 10, 100, 1000, 10000}, Log10.ticks(3, 4000))
}
