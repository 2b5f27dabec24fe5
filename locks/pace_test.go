package locks

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

const rounds = 100

// returns hands over and asks again after each pause, and counts the yields.
func (p *pace) returns(toEager bool, pauses ...time.Duration) (yields int) {
	for range rounds {
		for _, pause := range pauses {
			p.handOver(p.handedOver.Add(time.Millisecond), toEager)
			if p.ask(p.handedOver.Add(pause)) {
				yields++
			}
		}
	}
	return yields
}

func TestOnlyTheEagerYieldAndOnlyToTheEager(t *testing.T) {
	const soon, later = atOnce / 2, 10 * atOnce
	assert.Equal(t, rounds-eagerScore+1, new(pace).returns(true, soon))
	assert.Zero(t, new(pace).returns(false, soon), "a casual successor would leave the mutex idle")
	assert.Zero(t, new(pace).returns(true, later), "it has work of its own")
	assert.Zero(t, new(pace).returns(true, soon, soon, later), "it locks three times running, and then works")
}

func TestEagernessIsForgotten(t *testing.T) {
	var p pace
	p.returns(true, 0)
	assert.False(t, p.ask(p.handedOver), "one yield for each hand-over")
	assert.True(t, p.eager())
	p.ask(p.handedOver.Add(2 * forgetAfter))
	assert.False(t, p.eager())
}
