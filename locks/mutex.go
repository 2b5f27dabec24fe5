package locks

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync/atomic"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/internal/lockorder"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/readers"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// Mutex is one participant's handle on one of a pool's mutexes. It is not
// re-entrant and not tied to a goroutine or thread. Goroutines that share a
// Mutex exclude each other, as with sync.Mutex.
//
// If lock state cannot be made durable, or is damaged, the call returns the error,
// and on this mutex it is as if the participant had died there. It takes no new
// lock. It keeps the others that it holds, and is closed once it has unlocked them.
type Mutex struct {
	mutexHidden
	me         *Participant
	index      int
	mem        *mem.Mem       // me.pool.mem, two loads nearer to a passage
	slot       mem.ID         // me.slot
	tracer     *tracer.Tracer // nil outside a crash test
	shared     *mutex.Mutex
	room       wait.Room
	local      localLock
	concurrent concurrentCalls
	tag        readers.Tag
	enrolled   atomic.Bool // our mark may have the tag
	// deadHolder says that our name died holding the mutex and has not asked for it
	// since. We do not have the right to drive the request.
	deadHolder atomic.Bool
	shutMu     lockorder.Mutex[lockorder.Shutting] // one shut at a time, so that none is overtaken by the pool's Close

	latest atomic.Pointer[interruption] // what readers were last told of an interrupted section

	request   wait.Request // guarded by local
	section   sectionState
	condition condition
	unusable  error // why the handle could not be opened
}

// Grant describes an entry to the critical section.
type Grant struct {
	// Interrupted says that the last critical section did not finish, so what the
	// mutex guards may need repair. Every grant says so until a holder calls Unlock.
	Interrupted bool
	// RolledBack says that what an interrupted section gave to [Mutex.Protect] has
	// been put back. Like Interrupted, it stays until a holder calls Unlock.
	RolledBack bool
	// Previous is the name whose section that was: "" if it was anonymous, or if
	// Interrupted is false.
	Previous string
	// Sequence is a fencing token. It rises with each new grant, across crashes
	// and, unless Persistence is None, power loss. Re-entry gets the same value.
	Sequence uint64
}

// newMutex returns a handle that refuses every call.
func newMutex(me *Participant, index int) *Mutex {
	mu := &Mutex{me: me, index: index, mem: me.pool.mem, slot: me.slot}
	mu.mutexHidden = host.Hide[host.Mutex[Grant]](hostMutex{mu})
	mu.local.state.Store(localShut)
	mu.concurrent.barred.Store(true)
	return mu
}

// open makes the handle usable.
func (mu *Mutex) open() {
	p := mu.me.pool
	mu.shared, mu.tracer = p.state.Mutex(mu.index), p.file.Tracer
	mu.room = wait.Around(mu.shared)
	mu.tag = readers.Tag(rand.Uint32() | 1<<31)
	policy := wait.Policy{
		Tag: mu.tag, Strict: p.options.StrictFIFO, TakeOverAfter: p.options.TakeOverAfter,
		Spins: wait.Spins, Glance: wait.Glance,
		Prompt: mu.tracer != nil, // most states of a crash test have a dead holder
	}
	local := p.watch.polls(mu.index)
	mu.request.Init(mu.room, p.mem, mu.slot, system{mu}, &local.lobby, policy)
	mu.condition.shared.Init(mu.room, p.mem, mu.slot, system{mu}, &local.condition)
	mu.concurrent.barred.Store(false)
	mu.local.init()
}

// fail ends a call, and its local lock, after an error that stopped it like a crash.
func (mu *Mutex) fail(err error) error {
	me := mu.me
	me.fail(err)
	_ = fault.Try(mu.request.Crash) // it only wakes another sleeper
	rights := poolfile.Own(me.slot, mu.index, 1)
	if !mu.shutConcurrentCalls(true) {
		rights = poolfile.Drive(me.slot, mu.index) // its readers are still inside
	}
	err = errors.Join(err, me.fd.Unlock(rights))
	mu.local.state.Store(localShut)
	return about(me.pool.path, errors.Join(err, me.closeUnlessHolding()))
}

// shut ends all use of the slot through mu. The participant's life has ended.
func (mu *Mutex) shut(spareHolder bool) bool {
	mu.shutMu.Lock()
	defer mu.shutMu.Unlock()
	if mu.local.state.Load() == localBusy {
		mu.wake()
	}
	defer raceRelease(mu)
	free := mu.local.shut(spareHolder)
	return mu.shutConcurrentCalls(spareHolder) && free
}

// refusal explains why a call did nothing.
func (mu *Mutex) refusal(reason error) error {
	p := mu.me.pool
	if err := p.checkIndex(mu.index); err != nil {
		return err
	}
	if mu.unusable != nil {
		return about(p.path, mu.unusable)
	}
	if mu.me.life.Err() != nil {
		return about(p.path, context.Cause(mu.me.life))
	}
	if p.life.Err() != nil {
		return about(p.path, errPoolClosed)
	}
	if reason == nil { // the local lock was shut by a failure, and closing is under way
		return about(p.path, errParticipantClosed)
	}
	detail := "lock it first"
	if !errors.Is(reason, ErrNotHeld) {
		if err := p.use(func() { detail = p.describeHolder(mu.index) }); err != nil {
			return errors.Join(reason, err)
		}
	}
	return about(p.path, fmt.Errorf("mutex %d: %w; %s", mu.index, reason, detail))
}
