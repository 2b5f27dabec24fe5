package locks

import (
	"fmt"
	"sync"
	"time"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/mutex"
)

// rights implements mutex.Rights with the kernel's locks.
type rights struct {
	pool     *Pool
	fd       ofd.File // used by one helper at a time, for this mutex
	index    int
	operator bool // a dead holder forfeits at once
}

func (r rights) Drive(i mem.ID, f func()) {
	right := poolfile.Drive(i, r.index)
	if sure(r.fd.TryLock(right)) {
		// If f raises an error, the descriptor is closed and the right goes with it.
		f()
		must(r.fd.Unlock(right))
	}
}

func (r rights) Forfeits(record mutex.Record, name string, sequence uint64) bool {
	if r.pool.alive(record.Holder(), r.index) {
		return false
	}
	after := r.pool.options.TakeOverAfter
	return name == "" || r.operator || after > 0 && r.pool.watch.deadFor(r.index, record, sequence) >= after
}

// alive reports whether slot i's participant is there to run its request.
func (p *Pool) alive(i mem.ID, index int) bool {
	return sure(p.file.FD.Taken(poolfile.Alive(i, index)))
}

// deathWatch remembers since when each mutex's holder has been seen dead.
type deathWatch struct {
	mu   sync.Mutex
	seen map[int]sighting
}

// sighting identifies one death: a re-entry changes the record.
type sighting struct {
	record   mutex.Record
	sequence uint64
	since    time.Time
}

func (d *deathWatch) deadFor(index int, record mutex.Record, sequence uint64) time.Duration {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.seen[index]; s.record == record && s.sequence == sequence {
		return time.Since(s.since)
	}
	if d.seen == nil {
		d.seen = map[int]sighting{}
	}
	d.seen[index] = sighting{record: record, sequence: sequence, since: time.Now()}
	return 0
}

func (mu *Mutex) rights() rights { return rights{pool: mu.me.pool, fd: mu.me.fd, index: mu.index} }

// help moves dead slots out of the way, once. A call and the finisher may both
// get here, and they share a descriptor, whose locks would not keep them apart.
func (mu *Mutex) help() {
	mu.helping.Lock()
	defer mu.helping.Unlock()
	mu.shared.Help(mu.me.pool.mem, mu.me.slot, mu.rights())
}

// takeOver is help for a mutex that has a holder.
func (mu *Mutex) takeOver() {
	mu.helping.Lock()
	taken := func() bool {
		defer mu.helping.Unlock()
		return mu.shared.TakeOver(mu.me.pool.mem, mu.me.slot, mu.rights())
	}()
	if taken {
		mu.help()
	}
}

// heldByAnother reports whether the mutex has another holder, who cannot be taken over.
func (mu *Mutex) heldByAnother() bool {
	another := func() bool {
		holder := mu.shared.Record(mu.me.pool.mem).Holder()
		return holder != 0 && holder != mu.me.slot
	}
	if !another() {
		return false
	}
	mu.takeOver()
	return another()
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
		x, operator := p.state.Mutex(index), rights{pool: p, fd: fd, index: index, operator: true}
		switch {
		case x.TakeOver(p.mem, 0, operator):
		case x.Record(p.mem).Holder() == 0:
			fault.Raise(fmt.Errorf("mutex %d: %w; there is nothing to release", index, ErrNotHeld))
		default:
			fault.Raise(fmt.Errorf("mutex %d: %w; %s; only a dead holder can be released", index, ErrBusy, p.describeHolder(index)))
		}
	})
}
