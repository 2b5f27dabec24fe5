package locks

import (
	"fmt"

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
		switch x := p.state.Mutex(index); {
		case x.TakeOver(p.mem, 0, operator{&helper{pool: p, fd: fd}, index}):
		case x.Record(p.mem).Holder() == 0:
			fault.Raise(fmt.Errorf("mutex %d: %w; there is nothing to release", index, ErrNotHeld))
		default:
			fault.Raise(fmt.Errorf("mutex %d: %w; %s; only a dead holder can be released", index, ErrBusy, p.describeHolder(index)))
		}
	})
}
