package chart

import (
	"image/color"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// palette is Okabe and Ito's, without its yellow, which is faint on white.
var palette = []color.Color{
	color.RGBA{0x00, 0x72, 0xb2, 0xff},
	color.RGBA{0xd5, 0x5e, 0x00, 0xff},
	color.RGBA{0x00, 0x9e, 0x73, 0xff},
	color.RGBA{0xcc, 0x79, 0xa7, 0xff},
	color.RGBA{0xe6, 0x9f, 0x00, 0xff},
	color.RGBA{0x56, 0xb4, 0xe9, 0xff},
	color.Black,
}

// markers has one more entry than palette, so that pairs take long to repeat.
var markers = []draw.GlyphDrawer{
	draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{},
	draw.RingGlyph{}, draw.SquareGlyph{}, draw.TriangleGlyph{}, draw.PlusGlyph{},
}

var gridColor = color.Gray{Y: 0xe4}

var fontFallbacks = strings.NewReplacer(
	"font-family:Liberation Sans;font-variant:normal;font-weight:normal;font-style:normal",
	"font-family:Liberation Sans,Arial,Helvetica,sans-serif",
)

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func plainText() text.Style {
	return text.Style{Color: color.Black, Font: sans(10), YAlign: text.YCenter, Handler: plot.DefaultTextHandler}
}

// look is how one series is drawn.
type look struct {
	line   draw.LineStyle
	marker draw.GlyphStyle
}

func nthLook(n int, dashed bool) look {
	ink := palette[n%len(palette)]
	l := look{
		line:   draw.LineStyle{Color: ink, Width: 1.4},
		marker: draw.GlyphStyle{Color: ink, Radius: 3, Shape: markers[n%len(markers)]},
	}
	if dashed {
		l.line.Dashes = []vg.Length{4, 2.5}
	}
	return l
}
