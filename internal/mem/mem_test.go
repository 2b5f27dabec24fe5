package mem

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyALoneShortSleeperKeepsItsProcessor(t *testing.T) {
	assert.False(t, new(census).arrive(shortSleep+1))

	var c census
	assert.True(t, c.arrive(shortSleep))
	c.leave()
	assert.True(t, c.arrive(shortSleep))
	assert.False(t, c.arrive(shortSleep))
	assert.Positive(t, c.crowded.Load())
}

func TestNoSleeperKeepsItsProcessorSoonAfterACrowd(t *testing.T) {
	var c census
	c.crowded.Store(int64(time.Since(started) + time.Hour))
	assert.False(t, c.arrive(shortSleep))
}

func TestASleeperGivesTheOnlyProcessorToGoroutinesThatNeedIt(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var c census
	// A sleep learns nothing if a signal ends it, or if the runtime preempts it and the bell rings first.
	for range 20 {
		if c.crowded.Load() == 0 {
			bell := new(uint64)
			go atomic.StoreUint64(bell, 1)
			c.share(bell, 0, time.Hour)
		}
	}
	assert.Positive(t, c.crowded.Load(), "it has learnt that there are some")
}

type recorder struct{ bells chan Bell }

func (r recorder) Wait(m *Mem, b Bell) bool {
	r.bells <- b
	for expect := m.Listen(b.At); !m.Rung(b); expect = m.Listen(b.At) {
		m.Sleep(Sleep{Bell: b.At, Expect: expect, For: time.Hour})
	}
	return true
}

func TestWakeEndsASleepAndKeepsTheTicket(t *testing.T) {
	m := Private(make([]uint64, 1))
	m.Arm(0, 7)
	sleep, woke := Sleep{Expect: m.Listen(0), For: time.Hour}, make(chan struct{})
	go func() {
		m.Sleep(sleep)
		close(woke)
	}()
	m.Wake(0)
	<-woke
	assert.False(t, m.Rung(Bell{Ticket: 7}))
}

func TestOnlyTheRightTicketRings(t *testing.T) {
	m, r := Private(make([]uint64, 1)), recorder{make(chan Bell)}
	m.Arm(0, 7)
	assert.False(t, m.Await(0, 7), "with no waiter, a wait stops at once")

	done := make(chan bool)
	go func() { done <- m.WithWaiter(r).Await(0, 7) }()
	bell := <-r.bells
	m.Ring(0, 8)
	assert.False(t, m.Rung(bell))
	m.Ring(0, 7)
	assert.True(t, <-done)
}
