package mutex

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
	"github.com/pmlock/pmlock/locks/internal/stats"
)

// Stats returns the mutex's statistics. They follow the tail of the core's first queue,
// in a line that no passage touches unless there have been failures.
func (x *Mutex) Stats() stats.Stats {
	return stats.Stats{At: x.Queue.Homes.At(x.Queue.Homes.Len+1) + 1}
}

// isStatistic reports whether a is a word of Stats. The simulator's smaller core has none.
func (x *Mutex) isStatistic(a mem.Addr) bool {
	_, shipped := x.Queue.Core.(*core.Tree)
	return shipped && x.Stats().Has(a)
}

// Death identifies the death of r's holder. It leaves out the bits that others may
// change while it lasts.
func (r Record) Death(sequence uint64) stats.Death {
	return stats.Death{Sequence: sequence, Entry: uint64(r & (reentries | mem.IDMask))}
}
