package locks

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// Attach joins the pool under a name, which is UTF-8 text of at most
// MaxNameLength bytes. A process that comes back under the same name gets back the
// mutexes that it died holding. The name "" is anonymous: it cannot come back, so
// others take over from it as soon as it dies.
func (p *Pool) Attach(name string) (*Participant, error) {
	if len(name) > MaxNameLength {
		return nil, about(p.path, fmt.Errorf("%w: a name of %d bytes; use at most %d", ErrInvalid, len(name), MaxNameLength))
	}
	if !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, about(p.path, fmt.Errorf("%w: the name %q; use UTF-8 text with no NUL", ErrInvalid, name))
	}
	var me *Participant
	err := p.use(func() {
		fd, err := p.file.Reopen()
		must(err)
		me = &Participant{pool: p, fd: fd, mutexes: make([]atomic.Pointer[Mutex], p.file.Header.Mutexes)}
		me.life, me.end = context.WithCancelCause(p.life)
		p.membersMu.Lock()
		p.members[me] = struct{}{}
		p.membersMu.Unlock()

		must(poolfile.Acquire(p.life, fd, poolfile.Gate))
		me.slot = p.state.Seat(p.mem, name, seats{me, p.pinned(name)})
		must(fd.Unlock(poolfile.Gate))
		me.inherit()
	})
	if err != nil && me != nil {
		_, closeErr := me.close(errParticipantClosed)
		return nil, errors.Join(err, closeErr)
	}
	return me, err
}

// pinned returns the slots that holder records keep for names other than this one.
func (p *Pool) pinned(name string) map[mem.ID]bool {
	slots := map[mem.ID]bool{}
	for index := range p.file.Header.Mutexes {
		if record, other := p.state.Mutex(index).Named(p.mem); other != "" && other != name {
			slots[record.Slot()] = true
		}
	}
	return slots
}

// seats claims slots for a participant that is attaching.
type seats struct {
	me     *Participant
	pinned map[mem.ID]bool // even to try one would make a dead holder look alive
}

func (s seats) Take(i mem.ID) bool {
	if s.pinned[i] || !sure(s.me.fd.TryLock(poolfile.Seat(i))) {
		return false
	}
	must(poolfile.Acquire(s.me.life, s.me.fd, poolfile.Own(i, 0, len(s.me.mutexes))))
	return true
}

func (s seats) Leave(i mem.ID) {
	must(s.me.fd.Unlock(poolfile.Own(i, 0, len(s.me.mutexes))))
	must(s.me.fd.Unlock(poolfile.Seat(i)))
}

// inherit deals with what the slot's last occupant left, on every mutex. Each
// request must move on by itself: we may never ask for that mutex.
func (me *Participant) inherit() {
	p := me.pool
	var queued []int
	for index := range me.mutexes {
		x := p.state.Mutex(index)
		switch {
		case x.Record(p.mem).Holder() == me.slot:
			// Until we call Lock, others count this holder as dead.
			me.Mutex(index).dormant.Store(true)
			must(me.fd.Unlock(poolfile.Own(me.slot, index, 1)))
		case x.Queue.Pending(p.mem, me.slot) && !x.Queue.Drain(p.mem, me.slot):
			queued = append(queued, index)
		}
	}
	// Finishers start last, and from inside the gate: one that fails closes the
	// participant, and so may the pool's Close.
	for _, index := range queued {
		mu := me.Mutex(index)
		if !mu.gate.tryEnter() {
			fault.Raise(context.Cause(me.life))
		}
		mu.finishLater()
		mu.gate.leave()
	}
}
