package poolfile

import (
	"errors"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestAMarkAloneDoesNotBlockAClosedDirectory(t *testing.T) {
	top := t.TempDir()
	require.NoError(t, errors.Join(os.Chmod(top, 0o755), os.Mkdir(top+"/closed", 0o700)))
	n, err := openName(top + "/closed/pool")
	require.NoError(t, err)
	forger, err := openName(top + "/")
	require.NoError(t, err)
	forger.base = "closed/pool"
	require.NoError(t, forger.dir.Share(forger.all()))

	assert.NoError(t, n.refuseAll())
	require.NoError(t, os.Chmod(top+"/closed", 0o755))
	assert.ErrorIs(t, n.refuseAll(), errReplaced, "the forger could mark the directory itself")
	require.NoError(t, errors.Join(n.dir.Close(), forger.dir.Close()))
}

func TestWhoseMarksAreBelieved(t *testing.T) {
	dir := func(mode, gid uint32, acl bool) directory {
		return directory{unix.Stat_t{Mode: mode, Uid: 7, Gid: gid}, acl}
	}
	open := dir(0o755, 0, false)
	for name, c := range map[string]struct {
		top  directory
		way  way
		want bool
	}{
		"all open":               {open, way{open, open}, true},
		"closed on the way":      {open, way{dir(0o750, 0, false), open}, false},
		"search only":            {open, way{dir(0o711, 0, false)}, false},
		"search only on the way": {open, way{dir(0o711, 0, false), open}, true},
		"the top is only listed": {dir(0o754, 0, false), way{open}, false},
		"one group is barred":    {open, way{dir(0o705, 5, false)}, false},
		"an ACL may bar anybody": {open, way{dir(0o755, 0, true)}, false},
		"the top is private":     {dir(0o711, 0, false), way{dir(0o700, 0, false)}, true},
		"one group has both":     {dir(0o750, 5, false), way{dir(0o770, 5, false)}, true},
		"two groups":             {dir(0o750, 5, false), way{dir(0o770, 6, false)}, false},
		"an ACL opens the top":   {dir(0o750, 5, true), way{dir(0o770, 5, false)}, false},
	} {
		assert.Equal(t, c.want, c.way.admitsReadersOf(c.top), name)
	}

	closed := way{open, dir(0o750, 5, false)}
	assert.True(t, closed.admits(user{uid: 7}))
	assert.True(t, closed.admits(user{uid: 0}))
	assert.True(t, closed.admits(user{8, []uint32{8, 5}}))
	assert.False(t, closed.admits(user{8, []uint32{8}}))
	passage := dir(0o711, 5, false)
	assert.True(t, way{passage, open}.admits(user{8, []uint32{8}}))
	assert.False(t, way{open, passage}.admits(user{8, []uint32{8, 5}}))
}
