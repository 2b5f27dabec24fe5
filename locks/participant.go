package locks

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/lockorder"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
)

// Participant is one contender for a pool's mutexes: a process, in the paper's
// sense. It is alive from Attach until Close, or until its process ends.
type Participant struct {
	participantHidden
	pool   *Pool
	slot   mem.ID
	fd     ofd.File // its locks say that we are alive
	helper helper

	life      context.Context // ends when closing begins
	end       context.CancelCauseFunc
	beforeEnd atomic.Pointer[func()]
	closing   sync.Once
	failed    atomic.Bool // life has ended by an error, and the last Unlock closes

	mutexesMu lockorder.Mutex[lockorder.Participant] // for adding to mutexes; also keeps closing from starting
	mutexes   []atomic.Pointer[Mutex]
}

var errParticipantClosed = fmt.Errorf("participant is %w; attach again", ErrClosed)

// newParticipant returns a member of p that has no slot yet.
func newParticipant(p *Pool, fd ofd.File) *Participant {
	me := &Participant{pool: p, fd: fd, helper: helper{pool: p, fd: fd}, mutexes: make([]atomic.Pointer[Mutex], p.file.Header.Mutexes)}
	me.participantHidden = host.Hide[host.Participant](hostParticipant{me})
	me.life, me.end = context.WithCancelCause(p.life)
	p.membersMu.Lock()
	defer p.membersMu.Unlock()
	p.members[me] = struct{}{}
	return me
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
		return newMutex(me, index)
	}
	if me.mutexes[index].Load() == nil {
		mu := newMutex(me, index)
		if mu.unusable = fault.Try(func() { me.pool.state.UseMutex(me.pool.mem, index) }); mu.unusable != nil {
			return mu // the next call tries again
		}
		me.pool.file.Pin(me.pool.state.MutexBytes(index))
		mu.open()
		me.mutexes[index].Store(mu)
	}
	return me.mutexes[index].Load()
}

// Close leaves the pool, and ends this participant's waits with ErrClosed.
// Closing while holding a mutex counts as dying in its critical section.
func (me *Participant) Close() error {
	first, err := me.close(errParticipantClosed)
	if !first || me.failed.Load() {
		err = context.Cause(me.life)
	}
	return about(me.pool.path, err)
}

// close returns once the participant is closed, by this call or by another.
func (me *Participant) close(cause error) (first bool, err error) {
	me.closing.Do(func() {
		first = true
		me.endLife(cause)
		me.shutMutexes(false)
		err = me.depart()
		me.pool.membersMu.Lock()
		delete(me.pool.members, me)
		me.pool.membersMu.Unlock()
	})
	return first, err
}

func (me *Participant) endLife(cause error) {
	if f := me.beforeEnd.Load(); f != nil {
		(*f)()
	}
	me.mutexesMu.Lock()
	defer me.mutexesMu.Unlock()
	me.end(cause)
}

// shutMutexes ends all calls, and bars new ones. Life has ended. With spareHeld set
// it leaves the mutexes that are held, and reports whether there were none.
func (me *Participant) shutMutexes(spareHeld bool) (all bool) {
	all = true
	for index := range me.mutexes {
		if mu := me.mutexes[index].Load(); mu != nil {
			all = mu.shut(spareHeld) && all
		}
	}
	return all
}

// fail notes an error that stopped a call like a crash.
func (me *Participant) fail(cause error) {
	me.endLife(closedBy(cause))
	me.failed.Store(true)
}

// closeUnlessHolding follows a failure. To close while a caller is inside a critical
// section would let another in.
func (me *Participant) closeUnlessHolding() (err error) {
	if me.shutMutexes(true) {
		_, err = me.close(errParticipantClosed)
	}
	return err
}

func closedBy(cause error) error {
	return fmt.Errorf("participant was %w after an error: %w", ErrClosed, cause)
}
