package poolfile

import (
	"bytes"
	"encoding/binary"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

func inBoot(t *testing.T, boot uint64) {
	thisBoot.Store(&boot)
	t.Cleanup(func() { thisBoot.Store(nil) })
}

func TestPlacesInTheFormat(t *testing.T) {
	assert.Equal(t, 280, format.RebuildsWord.Bytes())
	// The SHA-256 of "abc" starts ba7816bf8f01cfea, and that of "1" 6b86b273ff34fce1.
	n := name{base: "abc"}
	assert.Equal(t, ofd.Range{Start: 0xeacf018fbf << 22, Len: 1 << 22}, n.all())
	assert.Equal(t, ofd.Range{Start: 0xeacf018fbf<<22 | 0xe1fc34>>2, Len: 1}, n.claim(1))
	assert.Equal(t, ofd.Range{Start: 1<<62 | 0xeacf018fbf, Len: 1}, n.creating())
}

func TestOnlyTheKernelsOwnBootIDCounts(t *testing.T) {
	for _, path := range []string{newFile(t, []byte("made up\n")), "/proc/sys/kernel/random/uuid", "/proc/sys/missing"} {
		boot, err := readBoot(path)
		require.NoError(t, err)
		assert.EqualValues(t, format.UnknownBoot, boot, path)
	}
	const steady = "/proc/version" // stands in for the id, which a container may hide from this test
	text, err := os.ReadFile(steady)
	require.NoError(t, err)
	boot, err := readBoot(steady)
	require.NoError(t, err)
	assert.Equal(t, format.Digest(text), boot)
}

func TestAnUnknownBootProvesNoClaimStale(t *testing.T) {
	pretend(t, pmdk.DeviceDAX)
	known := format.Digest([]byte("known"))
	for _, boots := range [][2]uint64{{known, format.UnknownBoot}, {format.UnknownBoot, known}, {format.UnknownBoot, format.UnknownBoot}} {
		path := newFile(t, make([]byte, 4*poolSize))
		inBoot(t, boots[0])
		first, err := Open(t.Context(), path, request())
		require.NoError(t, err)

		inBoot(t, boots[1])
		refused(t, newFile(t, bytes.Clone(first.Bytes)), fault.ErrInUse)
		second, err := Open(t.Context(), path, request())
		require.NoError(t, err, "the same node")
		refused(t, newFile(t, bytes.Clone(first.Bytes)), fault.ErrInUse)

		require.NoError(t, second.Close())
		require.NoError(t, first.Close())
		released, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Zero(t, binary.LittleEndian.Uint64(released[format.NodeWord.Bytes():]))
	}
}
