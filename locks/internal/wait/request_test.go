package wait

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// rig is one mutex, whose participants are all alive and run only when told to.
type rig struct {
	Room
	m   *mem.Mem
	now time.Duration
}

const rigSlots = 8

func newRig() *rig {
	s := state.New(format.Header{Slots: rigSlots, Mutexes: 1})
	return &rig{Room: Around(s.Mutex(0)), m: mem.New(make([]byte, s.Size()), flush.Nothing, mem.Step)}
}

func (r *rig) Now() time.Duration                       { return r.now }
func (*rig) Take() bool                                 { return true }
func (*rig) Yield(bool)                                 {}
func (*rig) Drive(mem.ID, func())                       {}
func (*rig) Recover(mem.ID) bool                        { return true }
func (*rig) Alive(mem.ID) bool                          { return true }
func (*rig) DeadFor(mutex.Record, uint64) time.Duration { return 0 }

// ask makes a first call, which must end as given.
func (r *rig) ask(t *testing.T, me mem.ID, want Outcome) *Request {
	request := new(Request)
	request.Init(r.Room, r.m, me, r, new(SharedPoll), Policy{Glance: Glance})
	request.Begin(Exclusive, false)
	require.Equal(t, want, request.Step())
	return request
}

func TestAHeadThatGetsNoCoreIsNotPassedForLong(t *testing.T) {
	const passage = time.Microsecond
	for sleepers, turn := range map[mem.ID]time.Duration{1: patience, 3: leastLead} {
		r := newRig()
		passer, head := r.ask(t, 1, Granted), r.ask(t, 2, Asleep)
		for i := range sleepers - 1 {
			r.ask(t, 3+i, Asleep)
		}
		for r.x.Unlock(r.m, 1); passer.Fast(Exclusive); r.x.Unlock(r.m, 1) {
			r.now += passage
			require.Less(t, r.now, turn+2*(Glance+1)*passage)
		}
		assert.GreaterOrEqual(t, r.now, turn)
		passer.Begin(Exclusive, false)
		assert.Equal(t, Asleep, passer.Step())
		assert.Equal(t, Granted, head.Step())
	}
}

func TestAnInterruptedGrantWakesThoseThatWereCalledInVain(t *testing.T) {
	r := newRig()
	var waiter Condition
	waiter.Init(r.Room, r.m, 3, r, new(SharedPoll))
	sleep, asleep := waiter.Step(waiter.Join())
	require.True(t, asleep)

	r.ask(t, 1, Granted)
	r.m.Store(r.condition.places.At(3), uint64(waiter.sleeper.mine&^presenceMask|called))
	r.x.Abandon(r.m, 1)
	require.True(t, r.ask(t, 2, Granted).Grant.Interrupted)
	assert.NotEqual(t, sleep.Expect, uint32(r.m.Load(sleep.Bell)))
}
