package chart

import (
	"math"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
)

// Scale is how an axis spaces its values.
type Scale int

// The scales. A linear axis always includes zero.
const (
	Linear Scale = iota
	Log10
	Log2
)

// Axis describes one axis. Its range covers the data and any Ticks.
type Axis struct {
	Label string
	Scale Scale
	Ticks []float64 // nil means round values that suit the data
	Names []string  // of the values 0, 1, 2..., which makes the series dots side by side
}

func (a Axis) accepts(v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0) && (a.Scale == Linear || v > 0)
}

// apply styles an axis whose range is that of the data. If widen is set, the
// range grows to the next round values.
func (a Axis) apply(axis *plot.Axis, widen bool) {
	axis.Tick.Label.Font, axis.Tick.Length, axis.Padding = sans(9), 4, 4
	if a.Names != nil {
		var ticks plot.ConstantTicks
		for i, name := range a.Names {
			ticks = append(ticks, plot.Tick{Value: float64(i), Label: name})
		}
		axis.Min, axis.Max, axis.Tick.Marker = -0.5, float64(len(a.Names))-0.5, ticks
		return
	}
	if a.Scale == Linear {
		axis.Min, axis.Max = min(axis.Min, 0), max(axis.Max, 0)
	} else {
		axis.Scale = plot.LogScale{}
	}
	if axis.Min == axis.Max {
		axis.Max = max(1, 2*axis.Max)
	}
	values := a.Ticks
	if len(values) == 0 {
		values = a.Scale.ticks(axis.Min, axis.Max)
	}
	if widen || len(a.Ticks) > 0 {
		axis.Min, axis.Max = min(axis.Min, slices.Min(values)), max(axis.Max, slices.Max(values))
	}
	var ticks plot.ConstantTicks
	for _, v := range values {
		if axis.Min <= v && v <= axis.Max {
			ticks = append(ticks, plot.Tick{Value: v, Label: label(v)})
		}
	}
	axis.Tick.Marker = ticks
}

// ticks returns round values, from one at or below low to one at or above high.
func (s Scale) ticks(low, high float64) []float64 {
	var values []float64
	switch s {
	case Linear:
		rough := (high - low) / 6
		steps := Log10.ticks(rough, rough)
		step := steps[len(steps)-1]
		for i := math.Floor(low / step); i <= math.Ceil(high/step); i++ {
			values = append(values, i*step)
		}
	case Log2:
		for e := math.Floor(math.Log2(low)); e <= math.Ceil(math.Log2(high)); e++ {
			values = append(values, math.Exp2(e))
		}
	case Log10:
		multiples := []float64{1, 2, 5}
		if high/low > 1000 {
			multiples = multiples[:1]
		}
		for e := int(math.Floor(math.Log10(low))) - 1; len(values) == 0 || values[len(values)-1] < high; e++ {
			for _, m := range multiples {
				if v := m * math.Pow10(e); v <= low {
					values = []float64{v}
				} else if values[len(values)-1] < high {
					values = append(values, v)
				}
			}
		}
	}
	return values
}

func label(v float64) string {
	unit, suffix := 1.0, ""
	switch size := math.Abs(v); {
	case size >= 1e6:
		unit, suffix = 1e6, "M"
	case size >= 1e3 && math.Mod(v, 100) == 0:
		unit, suffix = 1e3, "k"
	}
	return strconv.FormatFloat(v/unit, 'f', -1, 32) + suffix
}
