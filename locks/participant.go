package locks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"unicode/utf8"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/inherit"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// Participant is one contender for a pool's mutexes: a process, in the paper's
// sense. It is alive from Attach until Close, or until its process ends.
type Participant struct {
	pool *Pool
	slot mem.ID
	fd   ofd.File // its locks say that we are alive

	life    context.Context // ends when closing begins
	end     context.CancelCauseFunc
	closing sync.Once

	mutexesMu sync.Mutex // for adding to mutexes
	mutexes   []atomic.Pointer[Mutex]
}

var errParticipantClosed = fmt.Errorf("participant is %w; attach again", ErrClosed)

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
		me.slot = p.state.Seat(p.mem, name, seats{me})
		must(fd.Unlock(poolfile.Gate))
		me.inherit()
	})
	if err != nil && me != nil {
		_, closeErr := me.close(errParticipantClosed)
		return nil, errors.Join(err, closeErr)
	}
	return me, err
}

// seats claims slots for a participant that is attaching.
type seats struct{ me *Participant }

func (s seats) Take(i mem.ID) bool {
	if !sure(s.me.fd.TryLock(poolfile.Seat(i))) {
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
	for index := range me.mutexes {
		x := p.state.Mutex(index)
		switch {
		case x.Record(p.mem).Holder() == me.slot:
			// Until we call Lock, others count this holder as dead.
			me.Mutex(index).dormant.Store(true)
			must(me.fd.Unlock(poolfile.Own(me.slot, index, 1)))
		case x.Queue.Pending(p.mem, me.slot) && !x.Queue.Drain(p.mem, me.slot):
			me.Mutex(index).finishLater()
		}
	}
}

// Mutex returns this participant's handle on a mutex, the same one each time. If
// there is no such mutex, every call on the handle returns ErrInvalid.
func (me *Participant) Mutex(index int) *Mutex {
	if uint(index) < uint(len(me.mutexes)) {
		if mu := me.mutexes[index].Load(); mu != nil {
			return mu
		}
	}
	return me.addMutex(index)
}

func (me *Participant) addMutex(index int) *Mutex {
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	if me.life.Err() != nil || me.pool.checkIndex(index) != nil {
		mu := &Mutex{me: me, index: index}
		mu.gate.state.Store(gateShut)
		return mu
	}
	if me.mutexes[index].Load() == nil {
		me.mutexes[index].Store(newMutex(me, index))
	}
	return me.mutexes[index].Load()
}

// Interrupted returns, in rising order, the mutexes that this name died holding
// and still holds. Lock each before any other: until then others count its holder
// as dead, and wait for it or take it over. After Close it returns nil.
func (me *Participant) Interrupted() []int {
	var indexes []int
	// On an error the list is short, and Lock reports the error.
	_ = me.pool.use(func() { indexes = me.interrupted() })
	return indexes
}

func (me *Participant) interrupted() (indexes []int) {
	for index := range me.mutexes {
		mu := me.mutexes[index].Load()
		if me.life.Err() == nil && mu != nil && mu.dormant.Load() && mu.shared.Record(me.pool.mem).Holder() == me.slot {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

// Close leaves the pool, and ends this participant's waits with ErrClosed.
// Closing while holding a mutex counts as dying in its critical section.
func (me *Participant) Close() error {
	first, err := me.close(errParticipantClosed)
	if !first {
		err = context.Cause(me.life)
	}
	return about(me.pool.path, err)
}

// close returns once the participant is closed, by this call or by another.
func (me *Participant) close(cause error) (first bool, err error) {
	me.closing.Do(func() {
		first = true
		me.mutexesMu.Lock()
		me.end(cause)
		me.mutexesMu.Unlock()
		for index := range me.mutexes {
			if mu := me.mutexes[index].Load(); mu != nil {
				mu.shut()
			}
		}
		err = me.fd.Close()
		me.pool.membersMu.Lock()
		delete(me.pool.members, me)
		me.pool.membersMu.Unlock()
	})
	return first, err
}

// die closes the participant after an error that stopped it like a crash.
func (me *Participant) die(cause error) error {
	_, err := me.close(closedBy(cause))
	return errors.Join(cause, err)
}

func closedBy(cause error) error {
	return fmt.Errorf("participant was %w after an error: %w", ErrClosed, cause)
}

func init() {
	inherit.Liveness = func(participant io.Closer) (*os.File, error) {
		me, ok := participant.(*Participant)
		if !ok || me.life.Err() != nil {
			return nil, errParticipantClosed
		}
		fd, err := unix.FcntlInt(uintptr(me.fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return nil, os.NewSyscallError("fcntl", err)
		}
		return os.NewFile(uintptr(fd), me.pool.path), nil
	}
}
