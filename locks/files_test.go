package locks

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestCopyIsANewPool(t *testing.T) {
	forEachSetting(t, func(t *testing.T, persistence Persistence) {
		p := newPool(t, Options{Persistence: persistence, DataSize: 4})
		holder := hold(t, p, "holder")
		copy(p.Data(), "data")
		waiting := block(t, attach(t, p, "waiter").Mutex(0))

		path := fileWith(t, contents(t, p.path))
		require.NoError(t, Check(path))
		copied := open(t, path, Options{})
		assert.Equal(t, "data", string(copied.Data()))
		assert.Empty(t, status(t, copied).Mutexes[0].Waiters)
		assert.Equal(t, Grant{Interrupted: true, Previous: "holder", Sequence: 1}, pass(t, attach(t, copied, "holder").Mutex(0)))

		require.NoError(t, holder.Unlock())
		assert.Equal(t, Grant{Sequence: 2}, waiting.granted(t))
	})
}

func TestSparseCopyGetsItsBlocks(t *testing.T) {
	p := newPool(t, Options{DataSize: 1 << 20})
	path := fileWith(t, contents(t, p.path)[:p.state.DataOffset()])
	require.NoError(t, os.Truncate(path, int64(p.file.Header.Size)))
	open(t, path, Options{})
	var st unix.Stat_t
	require.NoError(t, unix.Stat(path, &st))
	assert.GreaterOrEqual(t, st.Blocks*512, st.Size)
}

func TestEveryNameOfAFileIsOnePool(t *testing.T) {
	for name, rename := range map[string]func(from, to string) error{"move": os.Rename, "link": os.Link, "symlink": os.Symlink} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			holder := hold(t, p, "")
			require.NoError(t, rename(p.path, p.path+".new"))
			assert.ErrorIs(t, second(attach(t, p, "here").Mutex(0).TryLock()), ErrBusy)
			waiting := block(t, attach(t, open(t, p.path+".new", Options{}), "there").Mutex(0))
			require.NoError(t, holder.Unlock())
			assert.Equal(t, Grant{Sequence: 2}, waiting.granted(t))
		})
	}
}

func TestRestoreUnderAHolderIsReported(t *testing.T) {
	p := newPool(t, Options{})
	backup := contents(t, p.path)
	holder := hold(t, p, "holder")
	require.NoError(t, os.WriteFile(p.path, backup, 0))
	assert.ErrorIs(t, holder.Unlock(), ErrDamaged)
}
