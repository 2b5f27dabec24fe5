package bench

import (
	"math"
	"strconv"
)

// unit writes a figure for people.
type unit func(float64) string

// number keeps three significant digits.
func number(v float64) string {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'e', 2, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func thousands(v float64) string  { return number(v / 1e3) }
func millions(v float64) string   { return number(v / 1e6) }
func times(v float64) string      { return number(v) + " ×" }
func hundredths(v float64) string { return strconv.FormatFloat(v, 'f', 2, 64) }
func percent(v float64) string    { return number(100*v) + " %" }

func nanoseconds(v float64) string {
	for _, name := range []string{" ns", " µs", " ms"} {
		if math.Abs(v) < 999.5 {
			return number(v) + name
		}
		v /= 1000
	}
	return number(v) + " s"
}
