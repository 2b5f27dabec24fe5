package locks

import (
	"time"

	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/stats"
)

// seeDead notes in the pool a holder's death, which the caller has just seen. It returns
// when anybody first saw it, on this process's monotonic clock, and errs on the late side.
func (p *Pool) seeDead(index int, record mutex.Record, sequence uint64) time.Time {
	lasted := p.state.Mutex(index).Stats().SeeDead(p.mem, record.Death(sequence), p.file.Session, stats.Now())
	return time.Now().Add(-lasted)
}
