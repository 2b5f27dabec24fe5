package streams

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestAClosedStreamIsTakenForAsLongAsAnyoneAsks(t *testing.T) {
	saved, err := unix.Dup(unix.Stdin)
	require.NoError(t, err)
	require.NoError(t, unix.Close(unix.Stdin))
	taken := func() bool {
		_, err := unix.FcntlInt(0, unix.F_GETFD, 0)
		return err == nil
	}
	first, second := Reserve(), Reserve()
	first()
	assert.True(t, taken())
	_, err = unix.Write(unix.Stdin, []byte("a log line"))
	assert.ErrorIs(t, err, unix.EBADF)
	second()
	assert.False(t, taken())

	release := Reserve()
	require.NoError(t, unix.Dup3(saved, unix.Stdin, 0))
	release()
	assert.True(t, taken(), "the program's new stream stays open")
	require.NoError(t, unix.Close(saved))
}
