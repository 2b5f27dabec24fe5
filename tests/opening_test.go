package tests

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

func TestASlowFirstOpenerDoesNotMakeAFreeMutexLookBusy(t *testing.T) {
	t.Parallel()
	path := newPool(t, locks.Options{})
	var try *process
	f, err := poolfile.Open(t.Context(), path, poolfile.Request{
		Accept: func(format.Header, pmdk.Medium) error { return nil },
		Start: func(*poolfile.File, bool) error {
			try = start(t, script(path, "echo in", "-n")...)
			select {
			case <-try.exited:
			case <-time.After(2 * time.Second): // twice a run's patience with an opener that is stopped
			}
			return os.ErrClosed
		},
	})
	require.Nil(t, f)
	require.ErrorIs(t, err, os.ErrClosed)
	assert.Equal(t, result{stdout: "in\n"}, try.finish())
}
