package mem

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestOnlyALoneShortSleeperKeepsItsProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	assert.False(t, new(census).arrive(shortSleep+1))

	var c census
	assert.True(t, c.arrive(shortSleep))
	c.leave()
	assert.True(t, c.arrive(shortSleep))
	assert.False(t, c.arrive(shortSleep))
	assert.Positive(t, c.crowded.Load())

	runtime.GOMAXPROCS(1)
	assert.False(t, new(census).arrive(shortSleep))
}

type recorder struct{ bells chan Bell }

func (r recorder) Wait(b Bell) bool {
	r.bells <- b
	for !b.Rung() {
		b.Sleep(time.Hour, new(atomic.Bool))
	}
	return true
}

func TestOnlyTheRightTicketRings(t *testing.T) {
	m, r := Private(make([]uint64, 1)), recorder{make(chan Bell)}
	m.Arm(0, 7)
	assert.False(t, m.Await(0, 7), "with no waiter, a wait stops at once")

	done := make(chan bool)
	go func() { done <- m.WithWaiter(r).Await(0, 7) }()
	bell := <-r.bells
	m.Ring(0, 8)
	assert.False(t, bell.Rung())
	m.Ring(0, 7)
	assert.True(t, <-done)
}
