package poolfile

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/ofd"
)

func TestBytesOfASlot(t *testing.T) {
	assert.Equal(t, ofd.Range{Start: 3 * 65536, Len: 65536}, Slot(3))
	assert.Equal(t, ofd.Range{Start: 3*65536 + 1, Len: 65535}, Whole(3))
	assert.Equal(t, ofd.Range{Start: 4*65536 - 1, Len: 1}, Hinting(3))
}

func TestPatienceDoesNotCountItsOwnPause(t *testing.T) {
	var p Patience
	now := time.Unix(1, 0)
	for range 10 {
		now = now.Add(time.Hour)
		_, err := p.Refused(now)
		require.NoError(t, err)
	}
	for resumed := now; ; {
		pause, err := p.Refused(now)
		if err != nil {
			assert.ErrorIs(t, err, fault.ErrInUse)
			assert.InDelta(t, 30, now.Sub(resumed).Seconds(), 0.1)
			return
		}
		require.Less(t, now.Sub(resumed), time.Minute)
		now = now.Add(pause)
	}
}
