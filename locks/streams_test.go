package locks

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestLoggingToAClosedStreamNeverReachesThePool(t *testing.T) {
	const stream = 0 // the test's own output needs the others
	path := newPool(t, Options{Slots: 2}).path
	saved, err := unix.Dup(stream)
	require.NoError(t, err)
	require.NoError(t, unix.Close(stream))
	var stop atomic.Bool
	var logger, openers sync.WaitGroup
	logger.Go(func() {
		for !stop.Load() {
			if _, err := unix.Write(stream, []byte("a line for the log\n")); !assert.ErrorIs(t, err, unix.EBADF) {
				return
			}
		}
	})
	for range 2 {
		openers.Go(func() {
			for n := 0; n < 500 && !t.Failed(); n++ {
				if p, err := Open(path, Options{}); assert.NoError(t, err) {
					assert.NoError(t, second(p.Attach("")))
					assert.NoError(t, p.Close())
				}
			}
		})
	}
	openers.Wait()
	stop.Store(true)
	logger.Wait()
	require.NoError(t, unix.Dup3(saved, stream, 0))
	require.NoError(t, unix.Close(saved))
	assert.NoError(t, Check(path))
}
