package poolfile

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/pmdk"
)

const poolSize = 1 << 16

func request() Request {
	return Request{
		New: func(pmdk.Medium) format.Header {
			return format.Header{Version: 1, Size: poolSize, Slots: 1, Mutexes: 1, Persistence: format.EveryStep}
		},
		Accept: func(format.Header, pmdk.Medium) error { return nil },
		Start:  func(*File, bool) error { return nil },
	}
}

// pretend makes every file pass for a medium, until the test ends.
func pretend(t *testing.T, medium pmdk.Medium) {
	probe = func(int) (pmdk.Medium, error) { return medium, nil }
	t.Cleanup(func() { probe = pmdk.Probe })
}

func newFile(t *testing.T, raw []byte) string {
	path := filepath.Join(t.TempDir(), "pool")
	require.NoError(t, os.WriteFile(path, raw, 0o600))
	return path
}

func refused(t *testing.T, path string, want error) {
	t.Helper()
	before, err := os.ReadFile(path)
	require.NoError(t, err)
	_, err = Open(t.Context(), path, request())
	assert.ErrorIs(t, err, want)
	after, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.True(t, bytes.Equal(before, after), "the file changed")
}

func TestLockBytes(t *testing.T) {
	assert.Equal(t, ofd.Range{Start: 0, Len: 1}, Gate)
	assert.Equal(t, ofd.Range{Start: 1 << 40, Len: 1 << 60}, users)
	assert.Equal(t, ofd.Range{Start: 3 * 65536, Len: 1}, Seat(3))
	assert.Equal(t, ofd.Range{Start: 3*65536 + 1 + 2*5, Len: 1}, Drive(3, 5))
	assert.Equal(t, ofd.Range{Start: 3*65536 + 2 + 2*5, Len: 1}, Alive(3, 5))
	assert.Equal(t, ofd.Range{Start: 3*65536 + 1, Len: 12}, Own(3, 0, 6))
	assert.Less(t, Alive(3, format.MaxMutexes-1).Start, Seat(4).Start)
}

func TestAloneMeansNoUserAndNoLiveSlot(t *testing.T) {
	path := newFile(t, nil)
	join := func() (f *File, alone bool) {
		req := request()
		req.Start = func(_ *File, a bool) error { alone = a; return nil }
		f, err := Open(t.Context(), path, req)
		require.NoError(t, err)
		return f, alone
	}
	alone := func() bool {
		f, alone := join()
		require.NoError(t, f.Close())
		return alone
	}
	first, _ := join()
	assert.False(t, alone())
	orphan, err := first.Reopen()
	require.NoError(t, err)
	require.NoError(t, Acquire(t.Context(), orphan, Seat(1)))

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorIs(t, Acquire(ended, first.FD, Seat(1)), context.Canceled)

	require.NoError(t, first.Close())
	assert.False(t, alone())
	require.NoError(t, orphan.Close())
	assert.True(t, alone())
}

func TestFlushMethodOfEachMedium(t *testing.T) {
	assert.Equal(t, flush.Msync, method(pmdk.File, false))
	assert.Equal(t, flush.Nothing, method(pmdk.Memory, false))
	assert.Equal(t, flush.CacheLines, method(pmdk.File, true))
	assert.Equal(t, flush.CacheLines, method(pmdk.Memory, true))
	onPmem := map[bool]flush.Method{true: flush.FenceOnly, false: flush.CacheLines}[pmdk.HasAutoFlush()]
	assert.Equal(t, onPmem, method(pmdk.FSDAX, false))
	assert.Equal(t, onPmem, method(pmdk.DeviceDAX, false))
}

func TestNetworkFilesystemIsRefused(t *testing.T) {
	pretend(t, pmdk.Network)
	path := newFile(t, nil)
	refused(t, path, fault.ErrUnsupported)
	_, err := OpenReadOnly(path)
	assert.ErrorContains(t, err, "use a local filesystem")
	_, err = Open(t.Context(), path+".new", request())
	assert.ErrorIs(t, err, fault.ErrUnsupported)
	assert.NoFileExists(t, path+".new")
}

func TestSpaceIsAllocatedWithoutFallocate(t *testing.T) {
	path := newFile(t, nil)
	require.NoError(t, faulttest.Failing(t, unix.SYS_FALLOCATE, unix.EOPNOTSUPP, func() error {
		f, err := Open(t.Context(), path, request())
		if err != nil {
			return err
		}
		return f.Close()
	}))
	raw, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Equal(t, request().New(pmdk.File).Encode(), raw[:format.HeaderSize])
	assert.Equal(t, make([]byte, poolSize-format.End.Bytes()), raw[format.End.Bytes():])
}

func TestEmptyFileOfAnotherOwner(t *testing.T) {
	for mode, want := range map[os.FileMode]error{0: nil, 0o600: nil, 0o660: unix.EPERM} {
		path, req := newFile(t, nil), request()
		req.Mode = mode
		assert.ErrorIs(t, faulttest.Failing(t, unix.SYS_FCHMOD, unix.EPERM, func() error {
			f, err := Open(t.Context(), path, req)
			if err != nil {
				return err
			}
			return f.Close()
		}), want, mode)
	}
}

func TestDeviceThatIsSmallOrNotBlankIsRefused(t *testing.T) {
	pretend(t, pmdk.DeviceDAX)
	refused(t, newFile(t, make([]byte, poolSize/2)), unix.ENOSPC)
	for _, offset := range []int{0, format.HeaderSize, poolSize - 1, 2 * poolSize} {
		raw := make([]byte, 4*poolSize)
		raw[offset] = 1
		refused(t, newFile(t, raw), fault.ErrNotPool)
	}
}

func TestSecondNodeOfADevice(t *testing.T) {
	inBoot(t, format.Digest([]byte("first")))
	pretend(t, pmdk.DeviceDAX)
	path := newFile(t, make([]byte, 4*poolSize))
	first, err := Open(t.Context(), path, request())
	require.NoError(t, err)
	claimed := bytes.Clone(first.Bytes)

	// Another inode with the same contents is what a second node looks like.
	other := newFile(t, claimed)
	refused(t, other, fault.ErrInUse)
	_, err = OpenReadOnly(other)
	assert.ErrorIs(t, err, fault.ErrInUse)

	opens := func(raw []byte, adopt bool) {
		t.Helper()
		req := request()
		req.AdoptDevice = adopt
		f, err := Open(t.Context(), newFile(t, raw), req)
		require.NoError(t, err)
		require.NoError(t, f.Close())
	}
	opens(claimed, true)
	claimed[format.NodeWord.Bytes()+4] ^= 1 // a claim from an earlier boot
	opens(claimed, false)

	second, err := Open(t.Context(), path, request())
	require.NoError(t, err)
	require.NoError(t, first.Close())
	refused(t, newFile(t, second.Bytes), fault.ErrInUse)
	require.NoError(t, second.Close()) // the last user withdraws the claim
	released, err := os.ReadFile(path)
	require.NoError(t, err)
	opens(released, false)
}
