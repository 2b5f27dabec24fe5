package mem

import (
	"fmt"
	"syscall"

	"github.com/pmlock/pmlock/internal/fault"
)

// FailedWrites returns how many this mapping's flushes have met so far.
func (m *Mem) FailedWrites() uint64 {
	if m.flusher.pages == nil {
		return 0
	}
	return m.flusher.pages.Failures()
}

// NoWriteFailedSince raises an error if FailedWrites has risen. The kernel reports a
// failure to one flush only, and any page that was dirty then may have been evicted.
func (m *Mem) NoWriteFailedSince(before uint64) {
	if m.FailedWrites() != before {
		fault.Raise(errFailedMeanwhile)
	}
}

var errFailedMeanwhile = fmt.Errorf("cannot make protected data durable: %w: a write to the pool failed during the section; "+
	"check the disk, then attach again", syscall.EIO)
