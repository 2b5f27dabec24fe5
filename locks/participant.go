package locks

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/inherit"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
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

	mutexesMu sync.Mutex // for adding to mutexes; also keeps closing from starting
	mutexes   []atomic.Pointer[Mutex]
}

var errParticipantClosed = fmt.Errorf("participant is %w; attach again", ErrClosed)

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
		if !ok {
			return nil, fmt.Errorf("%w: a %T is not a participant", ErrInvalid, participant)
		}
		me.mutexesMu.Lock()
		defer me.mutexesMu.Unlock()
		if me.life.Err() != nil {
			return nil, errParticipantClosed
		}
		fd, err := unix.FcntlInt(uintptr(me.fd), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return nil, os.NewSyscallError("fcntl", err)
		}
		return os.NewFile(uintptr(fd), me.pool.path), nil
	}
}
