package poolfile

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
)

func TestShutdownLine(t *testing.T) {
	assert.Equal(t, []int{320, 328, 336, 344},
		[]int{format.DIMMsWord.Bytes(), format.ShutdownsWord.Bytes(), format.UseBootWord.Bytes(), format.LossWord.Bytes()})
}

func TestWhichPoolsAnUnsafeShutdownSpoils(t *testing.T) {
	const dimm = mockBus + "/nmem1/nfit/"
	join := func(t *testing.T, path string) *File {
		f, err := Open(t.Context(), path, request())
		require.NoError(t, err)
		return f
	}
	die := func(t *testing.T, f *File) {
		f.joined = false
		require.NoError(t, f.Close())
	}
	// blind opens the pool as a container with no /sys would.
	blind := func(t *testing.T, path string) *File {
		defer func(mock string) { sys = mock }(sys)
		sys = t.TempDir()
		return join(t, path)
	}
	for name, c := range map[string]struct {
		before  func(t *testing.T, s mockSys, path string)
		spoiled bool
	}{
		"in use": {func(t *testing.T, _ mockSys, path string) { die(t, join(t, path)) }, true},
		"closed": {func(t *testing.T, _ mockSys, path string) { require.NoError(t, join(t, path).Close()) }, false},
		"closed by one of two": {func(t *testing.T, _ mockSys, path string) {
			first, second := join(t, path), join(t, path)
			require.NoError(t, first.Close())
			die(t, second)
		}, true},
		"closed after a kill": {func(t *testing.T, _ mockSys, path string) {
			die(t, join(t, path))
			require.NoError(t, join(t, path).Close())
		}, false},
		"closed last by one with no count": {func(t *testing.T, _ mockSys, path string) {
			first, second := join(t, path), blind(t, path)
			require.NoError(t, first.Close())
			require.NoError(t, second.Close())
		}, false},
		"opened first by one with no count": {func(t *testing.T, _ mockSys, path string) {
			first, second := blind(t, path), join(t, path)
			die(t, first)
			die(t, second)
		}, true},
		"closed by one with no count, in the next boot": {func(t *testing.T, _ mockSys, path string) {
			f := join(t, path)
			f.Mem().Store(format.UseBootWord, format.Digest([]byte("an earlier boot")))
			die(t, f)
			require.NoError(t, blind(t, path).Close())
		}, true},
		"moved to other NVDIMMs": {func(t *testing.T, s mockSys, path string) {
			die(t, join(t, path))
			s.set(dimm+"id", "another")
		}, false},
		"its NVDIMMs were renumbered": {func(t *testing.T, s mockSys, path string) {
			die(t, join(t, path))
			s.set(mockBus+"/region0/mapping0", "nmem1,0,134217728,0")
			s.set(mockBus+"/region0/mapping1", "nmem0,0,134217728,1")
		}, true},
		"the count cannot be read": {func(t *testing.T, s mockSys, path string) {
			die(t, join(t, path))
			require.NoError(t, os.RemoveAll(s.dir("../dev")))
		}, false},
	} {
		t.Run(name, func(t *testing.T) {
			s, path := onNVDIMMs(t)
			c.before(t, s, path)
			s.set(dimm+"dirty_shutdown", "5")
			if !c.spoiled {
				require.NoError(t, join(t, path).Close())
				return
			}
			refused(t, path, fault.ErrDamaged)

			// A repair that stops early leaves it refused.
			repair := request()
			repair.Salvage = func(f *File) error { return f.NoteLoss(true) }
			for _, finishes := range []bool{false, true} {
				refused(t, path, fault.ErrDamaged)
				repair.Start = func(f *File, _ bool) error { return f.NoteLoss(!finishes) }
				f, err := Open(t.Context(), path, repair)
				require.NoError(t, err)
				require.NoError(t, f.Close())
			}
			require.NoError(t, join(t, path).Close())
		})
	}
}
