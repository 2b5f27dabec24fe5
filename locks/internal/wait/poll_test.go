package wait

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/pmlock/pmlock/internal/mem"
)

func TestOneOfAProcessAlwaysPolls(t *testing.T) {
	var p SharedPoll
	sleep := func(i mem.ID, wantNew bool) time.Duration {
		longest, isNew := p.join(i, rarestLook)
		assert.Equal(t, wantNew, isNew)
		return longest
	}
	for i := mem.ID(1); i <= 3; i++ {
		assert.LessOrEqual(t, sleep(i, true), rarestLook)
	}
	assert.Equal(t, relievedLook, sleep(2, false))
	assert.Equal(t, rarestLook/3, sleep(3, false))
	assert.Zero(t, p.leave(1))
	assert.EqualValues(t, 2, p.leave(3))
	assert.Zero(t, p.leave(3))
	assert.Equal(t, rarestLook, sleep(2, false))
	assert.Zero(t, p.leave(2))
}
