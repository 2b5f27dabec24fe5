package locks

import (
	"fmt"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// operator implements mutex.Rights for a helper to whom a dead holder forfeits at once.
type operator struct {
	*helper
	index int
}

func (o operator) Drive(i mem.ID, f func()) { o.helper.Drive(i, o.index, f) }

func (o operator) Recover(i mem.ID) bool { return o.recover(i, o.index) }

func (o operator) Forfeits(record mutex.Record, _ string, _ uint64) bool {
	return !o.Alive(record.Holder(), o.index)
}

// Release takes a mutex from a dead holder, whatever TakeOverAfter says. The next
// grant is Interrupted. It returns ErrBusy if the holder is alive, and ErrNotHeld
// if there is none.
func (p *Pool) Release(index int) error {
	if err := p.checkIndex(index); err != nil {
		return err
	}
	return p.use(func() {
		fd, err := p.file.Reopen()
		must(err)
		defer func() { _ = fd.Close() }() // nothing was written through it
		x, rights := p.state.Mutex(index), operator{&helper{pool: p, fd: fd}, index}
		for began := time.Now(); ; time.Sleep(time.Millisecond) {
			switch forfeits, taken := x.TakeOver(p.mem, 0, rights); {
			case taken:
				return
			case x.Record(p.mem).Holder() == 0:
				fault.Raise(fmt.Errorf("mutex %d: %w; there is nothing to release", index, ErrNotHeld))
			case !forfeits:
				fault.Raise(fmt.Errorf("mutex %d: %w; %s; only a dead holder can be released", index, ErrBusy, p.describeHolder(index)))
			case time.Since(began) > mutex.TakeOverPatience:
				fault.Raise(fmt.Errorf("mutex %d: %w; another process is rolling its dead holder back; "+
					"try again, and if that lasts look for one that is stopped", index, ErrBusy))
			}
		}
	})
}
