package locks

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestNoGrantFollowsTheBeginningOfClose(t *testing.T) {
	calls := map[string]func(*Mutex) (Grant, error){
		"Lock":     func(mu *Mutex) (Grant, error) { return mu.Lock(t.Context()) },
		"RLock":    func(mu *Mutex) (Grant, error) { return mu.RLock(t.Context()) },
		"TryLock":  (*Mutex).TryLock,
		"TryRLock": (*Mutex).TryRLock,
	}
	for name, call := range calls {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			mu := attach(t, p, "me").Mutex(0)
			pass(t, mu)
			mu.me.endLife(errParticipantClosed) // the first step of Close
			_, err := call(mu)
			require.ErrorIs(t, err, ErrClosed)
			require.NoError(t, mu.me.Close())
			grant, err := attach(t, p, "other").Mutex(0).TryLock()
			require.NoError(t, err, "it left a dead holder")
			assert.False(t, grant.Interrupted)
		})
	}
}
