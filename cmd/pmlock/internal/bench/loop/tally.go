package loop

// #include "loop.h"
import "C"

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
)

const bucketBits = C.LOOP_BITS

// Tally is what one participant saw in one pass. It has the layout of loop_tally.
type Tally struct {
	Passages [Stop + 1]uint64 // by the phase in which they were granted
	Reads    [Stop + 1]uint64 // the same in shared mode
	Waits    Waits
}

var _ [C.sizeof_loop_tally]byte = [unsafe.Sizeof(Tally{})]byte{}

// Add merges other into t.
func (t *Tally) Add(other *Tally) {
	for phase, n := range other.Passages {
		t.Passages[phase] += n
		t.Reads[phase] += other.Reads[phase]
	}
	t.Waits.Add(&other.Waits)
}

// Waits is a histogram whose buckets are at most 1/32 of their values wide.
type Waits struct {
	Worst   tick.Count // exact
	Buckets [C.LOOP_BUCKETS]uint64
}

func (w *Waits) record(wait tick.Count) {
	shift := bits.Len64(uint64(wait)|1<<bucketBits) - 1 - bucketBits
	w.Buckets[shift<<bucketBits+int(wait>>shift)]++
	w.Worst = max(w.Worst, wait)
}

// Add merges other into w.
func (w *Waits) Add(other *Waits) {
	for i, n := range &other.Buckets {
		w.Buckets[i] += n
	}
	w.Worst = max(w.Worst, other.Worst)
}

// Count returns the number of waits.
func (w *Waits) Count() (count uint64) {
	for _, n := range &w.Buckets {
		count += n
	}
	return count
}

// Quantile returns the wait that a fraction q of all waits do not exceed, as the
// middle of its bucket.
func (w *Waits) Quantile(q float64) tick.Count {
	rank, seen := max(1, uint64(math.Ceil(q*float64(w.Count())))), uint64(0)
	for i, n := range &w.Buckets {
		if seen += n; seen >= rank {
			shift := max(0, i>>bucketBits-1)
			low, width := tick.Count(i-shift<<bucketBits)<<shift, tick.Count(1)<<shift
			return min(low+width/2, w.Worst)
		}
	}
	return 0
}
