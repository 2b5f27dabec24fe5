package locks

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// tests/mounts has the cases with other users, and with mounts.
func TestNoSecondPoolInADirectoryThatWasReplaced(t *testing.T) {
	for name, lose := range map[string]func(top string) error{
		"deleted":        func(top string) error { return os.RemoveAll(top + "/app/locks") },
		"parent deleted": func(top string) error { return os.RemoveAll(top + "/app") },
		"parent moved":   func(top string) error { return os.Rename(top+"/app", top+"/old") },
	} {
		// The marks are believed with the first mode, and checked in /proc with the second.
		for _, mode := range []fs.FileMode{0o755, 0o700} {
			t.Run(name+"/"+mode.String(), func(t *testing.T) {
				top := filepath.Dir(newPath(t))
				path := top + "/app/locks/pool"
				makeDirectories := func() {
					require.NoError(t, errors.Join(os.MkdirAll(top+"/app/locks", mode), os.Chmod(top, 0o755),
						os.Chmod(top+"/app", 0o755), os.Chmod(top+"/app/locks", mode)))
				}
				makeDirectories()
				p := open(t, path, Options{})
				hold(t, p, "holder")
				require.NoError(t, lose(top))
				makeDirectories()
				files := descriptors(t)

				require.ErrorIs(t, second(Open(path, Options{})), ErrInUse)
				assert.NoFileExists(t, path)
				assert.Equal(t, files, descriptors(t))
				require.NoError(t, open(t, path+".copy", Options{}).Close())
				require.NoError(t, os.Rename(path+".copy", path))
				require.ErrorIs(t, second(Open(path, Options{})), ErrInUse, "a pool that was put there")

				leave := sync.OnceFunc(func() { assert.NoError(t, p.Close()) })
				next, err := OpenContext(blocking{t.Context(), leave}, path, Options{})
				require.NoError(t, err)
				assert.Nil(t, p.Data(), "it waited")
				require.NoError(t, next.Close())
			})
		}
	}
}
