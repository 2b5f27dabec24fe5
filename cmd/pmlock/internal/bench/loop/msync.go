package loop

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/msync"
)

type syncer struct {
	arena *Arena
	page  []byte
}

// Msync returns a handle that excludes nobody. Each passage stores to a page of its own, in
// the file at path, and waits for one msync. The page stays mapped for the process's life.
func Msync(arena *Arena, path string, index int) (_ Handle, err error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	size := os.Getpagesize()
	if _, err := file.WriteAt(make([]byte, size), int64(index*size)); err != nil {
		return nil, err
	}
	page, err := unix.Mmap(int(file.Fd()), int64(index*size), size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	return syncer{arena, page}, os.NewSyscallError("mmap", err)
}

func (h syncer) Run(_ Pass, tally *Tally) error {
	for pages := msync.New(h.page, nil); ; {
		h.page[0]++
		err := pages.Range(0, 1)
		atomic.AddUint64(h.arena.counter(), 1)
		phase := Phase(atomic.LoadUint32(h.arena.phase()))
		tally.Passages[phase]++
		if err != nil || phase == Stop {
			return err
		}
	}
}

func (syncer) Lock(time.Duration) (bool, error) { return false, errors.ErrUnsupported }
func (syncer) Unlock() error                    { return errors.ErrUnsupported }
