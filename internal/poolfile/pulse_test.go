package poolfile

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAnOpenerAtWorkHasAPulseAndIsNoUserYet(t *testing.T) {
	path, req := newFile(t, nil), request()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	req.Start = func(*File, bool) error {
		reader, err := OpenReadOnly(path)
		require.NoError(t, err)
		for _, want := range []bool{true, false, true} {
			require.Eventually(t, func() bool {
				_, err := Open(ended, path, request())
				inUse, inUseErr := reader.InUse()
				return assert.ErrorIs(t, err, ErrStuck) && assert.NoError(t, inUseErr) && assert.False(t, inUse) && Pulse(err) == want
			}, time.Minute, time.Millisecond)
		}
		return reader.Close()
	}
	f, err := Open(t.Context(), path, req)
	require.NoError(t, err)
	other, err := f.Reopen()
	require.NoError(t, err)
	up, err := other.Taken(pulse)
	require.NoError(t, err)
	assert.False(t, up)
	require.NoError(t, other.Close())
	require.NoError(t, f.Close())
}
