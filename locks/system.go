package locks

import (
	"sync"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// system implements wait.System with the kernel's locks.
type system struct{ mu *Mutex }

var started = time.Now()

func (system) Now() time.Duration { return time.Since(started) }

func (s system) Take() bool {
	mu := s.mu
	taken := sure(mu.me.fd.TryLock(poolfile.Own(mu.slot, mu.index, 1)))
	if taken {
		mu.deadHolder.Store(false)
	}
	return taken
}

func (s system) Yield(alive bool) {
	mu := s.mu
	if alive {
		must(mu.me.fd.Unlock(poolfile.Drive(mu.slot, mu.index)))
		return
	}
	mu.deadHolder.Store(true)
	must(mu.me.fd.Unlock(poolfile.Own(mu.slot, mu.index, 1)))
}

func (s system) Drive(i mem.ID, f func()) { s.mu.me.helper.Drive(i, s.mu.index, f) }

func (s system) Recover(i mem.ID) bool { return s.mu.me.helper.recover(i, s.mu.index) }

func (s system) Alive(i mem.ID) bool { return s.mu.me.pool.alive(i, s.mu.index) }

func (s system) DeadFor(record mutex.Record, sequence uint64) time.Duration {
	return s.mu.me.pool.deadFor(s.mu.index, record, sequence)
}

// alive reports whether slot i's participant is there to run its request.
func (p *Pool) alive(i mem.ID, index int) bool {
	return sure(p.file.FD.Taken(poolfile.Alive(i, index)))
}

// waits reports whether slot i is waiting for a mutex, or died waiting and has not
// been passed. A request that was given up, or left by an earlier occupant, is nobody's wait.
func (p *Pool) waits(i mem.ID, index int) bool {
	x := p.state.Mutex(index)
	room, taken := wait.Around(x), func(r ofd.Range) bool { return sure(p.file.FD.Taken(r)) }
	placed, pending := room.Waiting(p.mem, i), x.Queue.Pending(p.mem, i)
	switch {
	case !placed && !pending:
		return false
	case !p.alive(i, index):
		return pending || room.WaitedLately(p.mem, i)
	}
	// In this order: a request that goes to sleep shows its place, and then gives up the right to drive.
	return pending && taken(poolfile.Drive(i, index)) || room.Waiting(p.mem, i) && taken(poolfile.Hinting(i))
}

// watch is what a Pool's participants share of waiting, for each mutex: since when its
// holder has been seen dead, and who looks out for the sleepers.
type watch struct {
	mu       sync.Mutex
	seen     map[int]sighting
	sleepers map[int]*polls
}

type polls struct{ lobby, condition wait.SharedPoll }

func (w *watch) polls(index int) *polls {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.sleepers == nil {
		w.sleepers = map[int]*polls{}
	}
	if w.sleepers[index] == nil {
		w.sleepers[index] = new(polls)
	}
	return w.sleepers[index]
}

// sighting identifies one death: a re-entry changes the record.
type sighting struct {
	record   mutex.Record
	sequence uint64
	since    time.Time
}

func (p *Pool) deadFor(index int, record mutex.Record, sequence uint64) time.Duration {
	w := &p.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if s := w.seen[index]; s.record == record && s.sequence == sequence {
		return time.Since(s.since)
	}
	if w.seen == nil {
		w.seen = map[int]sighting{}
	}
	w.seen[index] = sighting{record: record, sequence: sequence, since: p.seeDead(index, record, sequence)}
	return time.Since(w.seen[index].since)
}
