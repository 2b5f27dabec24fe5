package locks

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault/faulttest"
	"github.com/pmlock/pmlock/internal/ofd"
)

func TestNoSecondPoolUnderANameInUse(t *testing.T) {
	another := func(t *testing.T) string {
		p := newPool(t, Options{})
		require.NoError(t, p.Close())
		return p.path
	}
	for name, lose := range map[string]func(t *testing.T, path string) error{
		"deleted":  func(_ *testing.T, path string) error { return os.Remove(path) },
		"moved":    func(_ *testing.T, path string) error { return os.Rename(path, path+".old") },
		"replaced": func(t *testing.T, path string) error { return os.Rename(another(t), path) },
		"touched": func(_ *testing.T, path string) error {
			return errors.Join(os.Remove(path), os.WriteFile(path, nil, 0o600))
		},
		"linked elsewhere": func(t *testing.T, path string) error {
			return errors.Join(os.Remove(path), os.Symlink(another(t), path))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPool(t, Options{})
			holder := hold(t, p, "holder")
			require.NoError(t, lose(t, p.path))
			before, _ := os.ReadFile(p.path)
			files := descriptors(t)

			_, err := Open(p.path, Options{})
			require.ErrorIs(t, err, ErrInUse)
			assert.ErrorContains(t, err, "deleted, moved or replaced")
			ended, cancel := context.WithCancel(t.Context())
			cancel()
			_, err = OpenContext(ended, p.path, Options{})
			assert.ErrorIs(t, err, ErrInUse)
			assert.ErrorIs(t, err, context.Canceled)
			after, _ := os.ReadFile(p.path)
			assert.Equal(t, before, after, "a refusal creates nothing")
			assert.Equal(t, files, descriptors(t))
			open(t, p.path+".neighbour", Options{})

			waiting := block(t, attach(t, p, "late").Mutex(0))
			require.NoError(t, holder.Unlock())
			assert.Equal(t, Grant{Sequence: 2}, waiting.granted(t), "its own users carry on")

			leave := sync.OnceFunc(func() { assert.NoError(t, p.Close()) })
			next, err := OpenContext(blocking{t.Context(), leave}, p.path, Options{})
			require.NoError(t, err)
			assert.Nil(t, p.Data(), "it waited")
			assert.Equal(t, Grant{Sequence: 1}, pass(t, attach(t, next, "next").Mutex(0)))
			require.NoError(t, next.Close())
		})
	}
}

func TestEachNameOnTheWayToAPoolIsGuarded(t *testing.T) {
	target, link := newPath(t), newPath(t)
	require.NoError(t, open(t, target, Options{}).Close())
	require.NoError(t, errors.Join(os.Symlink(target, link+".middle"), os.Symlink("pool.middle", link)))
	open(t, link, Options{})
	for _, path := range []string{link, link + ".middle", target} {
		require.NoError(t, os.Remove(path))
		assert.ErrorIs(t, second(Open(path, Options{})), ErrInUse, path)
	}
	assert.ErrorIs(t, second(Open(target, Options{MustExist: true})), fs.ErrNotExist)
}

func TestADescriptorsNumberIsNoName(t *testing.T) {
	fd, err := unix.MemfdCreate("pool", unix.MFD_CLOEXEC)
	require.NoError(t, err)
	link := newPath(t)
	require.NoError(t, os.Symlink(ofd.File(fd).Path(), link))
	open(t, link, Options{})
	other, err := unix.MemfdCreate("pool", unix.MFD_CLOEXEC)
	require.NoError(t, err)
	require.NoError(t, unix.Dup3(other, fd, unix.O_CLOEXEC))
	open(t, link, Options{})
	require.NoError(t, errors.Join(unix.Close(fd), unix.Close(other)))
}

func TestAPoolInADirectoryThatCannotBeRead(t *testing.T) {
	p := newPool(t, Options{})
	require.NoError(t, os.Chmod(filepath.Dir(p.path), 0o100))
	assert.NoError(t, faulttest.Unprivileged(t, func() error {
		again, err := Open(p.path, Options{})
		if err != nil {
			return err
		}
		return again.Close()
	}))
	require.NoError(t, os.Chmod(filepath.Dir(p.path), 0o700))
}

func TestOpenersThatRaceDeletionsNeverHaveTwoPools(t *testing.T) {
	path := newPath(t)
	var mu sync.Mutex
	inUse := map[uint64]int{} // by file
	count := func(p *Pool, change int) {
		mu.Lock()
		defer mu.Unlock()
		file := p.file.Session.File
		if inUse[file] += change; inUse[file] == 0 {
			delete(inUse, file)
		}
		assert.LessOrEqual(t, len(inUse), 1)
	}
	var openers sync.WaitGroup
	for range 4 {
		openers.Go(func() {
			for n := range 200 {
				p, err := Open(path, Options{Slots: 1})
				if err != nil {
					assert.True(t, errors.Is(err, ErrInUse) || errors.Is(err, fs.ErrNotExist), err)
					continue
				}
				count(p, 1)
				if n%3 == 0 {
					_ = os.Remove(path) // another may have
				}
				runtime.Gosched()
				count(p, -1)
				assert.NoError(t, p.Close())
			}
		})
	}
	openers.Wait()
}

func TestCleanersAreAskedToSpareAnOpenPool(t *testing.T) {
	p := newPool(t, Options{})
	cleaner, err := os.Open(p.path)
	require.NoError(t, err)
	try := func() error { return unix.Flock(int(cleaner.Fd()), unix.LOCK_EX|unix.LOCK_NB) }
	assert.ErrorIs(t, try(), unix.EWOULDBLOCK)
	require.NoError(t, p.Close())
	require.NoError(t, try())
	pass(t, attach(t, open(t, p.path, Options{}), "unhindered").Mutex(0))
	require.NoError(t, cleaner.Close())
}

func TestAPoolOnItsWayIsMissingOrWhole(t *testing.T) {
	path := newPath(t)
	for name, look := range map[string]func() error{
		"MustExist": func() error {
			p, err := Open(path, Options{MustExist: true})
			if err != nil {
				return err
			}
			return p.Close()
		},
		"Check": func() error { return Check(path) },
	} {
		for range 500 {
			var creator sync.WaitGroup
			creator.Go(func() {
				if p, err := Open(path, Options{Slots: 1}); assert.NoError(t, err) {
					assert.NoError(t, p.Close())
				}
			})
			err := look()
			for errors.Is(err, fs.ErrNotExist) && !t.Failed() {
				err = look()
			}
			creator.Wait()
			require.NoError(t, err, name)
			require.NoError(t, os.Remove(path))
		}
	}
}
