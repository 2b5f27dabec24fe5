package demo

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"github.com/pmlock/pmlock/locks"
)

// site is the demo's pool, and a descriptor through which workers open it.
type site struct {
	pool *locks.Pool
	file *os.File
}

// openSite makes a pool at path, or in a temporary file if path is empty.
func openSite(path string) (*site, error) {
	options := geometry
	if path == "" {
		file, err := os.CreateTemp("", "pmlock-demo-*.pool")
		if err != nil {
			return nil, fmt.Errorf("%w; set TMPDIR to a directory that you can write, or give a path", err)
		}
		options.EmulatePmem = true
		return inNewFile(file, options)
	}
	if info, err := os.Stat(path); err == nil && info.Mode()&fs.ModeCharDevice != 0 {
		return onDevice(path)
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, fmt.Errorf("%w; give a new path in a directory that you can write", err)
	}
	return inNewFile(file, options)
}

// inNewFile unlinks the file at once, so that not even SIGKILL leaves it behind.
func inNewFile(file *os.File, options locks.Options) (*site, error) {
	options.MustCreate = true
	pool, err := locks.Open(file.Name(), options)
	if errors.Is(err, fs.ErrExist) { // another creator found it empty, so it is theirs
		return nil, errors.Join(err, file.Close())
	}
	s := &site{pool: pool, file: file}
	if err := errors.Join(err, os.Remove(file.Name())); err != nil {
		return nil, errors.Join(err, s.close())
	}
	return s, nil
}

func onDevice(path string) (*site, error) {
	options := geometry
	options.MustCreate = true
	pool, err := locks.Open(path, options)
	if errors.Is(err, fs.ErrExist) {
		pool, err = reopen(path)
	}
	if err != nil {
		return nil, err
	}
	s := &site{pool: pool}
	if s.file, err = os.Open(path); err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return s, nil
}

// reopen opens an earlier demo's pool with fresh queues, and refuses any other.
func reopen(path string) (*locks.Pool, error) {
	options := geometry
	options.MustExist, options.Mutexes = true, 0
	errForeign := fmt.Errorf("pool %q: %w: it is not a demo's, and was left alone; give a blank device", path, fs.ErrExist)
	pool, err := locks.Open(path, options)
	if errors.Is(err, locks.ErrMismatch) {
		return nil, errForeign
	}
	if err != nil {
		return nil, err
	}
	status, err := pool.Status()
	if err == nil && !isDemos(pool, status) {
		err = errForeign
	}
	if err := errors.Join(err, pool.Close()); err != nil {
		return nil, err
	}
	// This also refuses a demo that is still running.
	if err := locks.Repair(path, locks.RepairOptions{}); err != nil {
		return nil, err
	}
	return locks.Open(path, options)
}

// isDemos also accepts the unused pool of a demo that was killed before it signed.
func isDemos(pool *locks.Pool, status locks.Status) bool {
	_, err := boardOf(pool)
	return err == nil || status.Mutexes[0].Sequence == 0 && !slices.ContainsFunc(pool.Data(), func(b byte) bool { return b != 0 })
}

// furnish gives the pool a fresh board, whatever an earlier demo left.
func (s *site) furnish(me *locks.Participant) (*board, error) {
	b, err := locks.Root[board](s.pool)
	if err != nil {
		return nil, err
	}
	b.signature.Store(signature)
	if err := s.pool.Persist(locks.Part(&b.signature)); err != nil {
		return nil, err
	}
	all, err := mutexesOf(s.pool)
	if err != nil {
		return nil, err
	}
	for _, index := range all {
		if err := s.pool.Release(index); err != nil && !errors.Is(err, locks.ErrNotHeld) {
			return nil, err
		}
	}
	return b, me.Group(all...).Update(context.Background(), func(locks.Grant) error {
		b.latest.Store(0)
		clear(locks.Part(&b.tellers))
		b.bank.Reset()
		return s.pool.Persist(locks.Part(&b.bank))
	})
}

// mutexesOf returns the indices of a pool's mutexes.
func mutexesOf(pool *locks.Pool) (all []int, err error) {
	status, err := pool.Status()
	for _, mutex := range status.Mutexes {
		all = append(all, mutex.Index)
	}
	return all, err
}

func (s *site) path() string { return descriptorPath(s.file.Fd()) }

func descriptorPath(fd uintptr) string { return fmt.Sprintf("/proc/self/fd/%d", fd) }

func (s *site) close() (err error) {
	if s.pool != nil {
		err = s.pool.Close()
	}
	return errors.Join(err, s.file.Close())
}
