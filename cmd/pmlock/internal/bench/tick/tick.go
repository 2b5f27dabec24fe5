// Package tick is a clock that costs Go what it costs C: on x86-64, the time-stamp
// counter. Go's own clock changes stacks for each read, and so is dearer than C's.
//
// loop/passages.h reads the same clock. This package is apart from loop because one
// that uses cgo cannot have Go assembly.
package tick

import (
	"math"
	"sync"
	"time"
)

// Count is a number of ticks.
type Count int64

// In returns the ticks in d.
func In(d time.Duration) Count { return Count(math.Round(float64(d) / Nanoseconds())) }

// Nanoseconds returns the length of a tick. The first call takes 10 ms.
func Nanoseconds() float64 { return length() }

var length = sync.OnceValue(func() float64 {
	startTicks, start := bothClocks()
	time.Sleep(10 * time.Millisecond)
	endTicks, end := bothClocks()
	return float64(end.Sub(start)) / float64(endTicks-startTicks)
})

// bothClocks keeps the quickest of several tries, since any may be preempted.
func bothClocks() (ticks Count, at time.Time) {
	quickest := Count(math.MaxInt64)
	for range 10 {
		before := Now()
		now := time.Now()
		if took := Now() - before; took < quickest {
			quickest, ticks, at = took, before, now
		}
	}
	return ticks, at
}
