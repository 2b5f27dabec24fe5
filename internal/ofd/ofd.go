// Package ofd opens files for their open-file-description locks, which is how
// pmlock knows who is alive. The kernel drops such a lock when the last
// descriptor for it closes, so it needs no PID and no clock, and it tells apart
// two users in one process.
//
// A child must not keep its parent's locks. Descriptors close on exec, and a
// pthread_atfork handler closes them in a child that forks and does not exec.
package ofd

/*
#cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

// The lock is held across fork, so no descriptor is ever open and unlisted.
static pthread_mutex_t ofd_lock = PTHREAD_MUTEX_INITIALIZER;
static int *ofd_list;
static size_t ofd_count;
static int ofd_watching;

static void ofd_enter(void) { pthread_mutex_lock(&ofd_lock); }
static void ofd_leave(void) { pthread_mutex_unlock(&ofd_lock); }

static void ofd_child(void) {
	while (ofd_count > 0)
		close(ofd_list[--ofd_count]);
	ofd_leave();
}

// For a standard stream that was closed after streams.Reserve had looked. A stray
// printf would land on the pool's header, and reopening the stream would drop our locks.
static int ofd_raise(int fd) {
	if (fd > STDERR_FILENO)
		return fd;
	int high = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	if (high < 0)
		high = -errno;
	close(fd);
	return high;
}

// Returns a descriptor, or minus an errno value.
static int ofd_open(const char *path, int flags, unsigned mode) {
	int fd = -ENOMEM;
	ofd_enter();
	if (!ofd_watching)
		ofd_watching = pthread_atfork(ofd_enter, ofd_leave, ofd_child) == 0;
	int *grown = realloc(ofd_list, (ofd_count + 1) * sizeof *grown);
	if (grown != NULL)
		ofd_list = grown;
	if (grown != NULL && ofd_watching) {
		do
			fd = open(path, flags, mode);
		while (fd < 0 && errno == EINTR);
		fd = fd < 0 ? -errno : ofd_raise(fd);
		if (fd >= 0)
			ofd_list[ofd_count++] = fd;
	}
	ofd_leave();
	return fd;
}

static int ofd_close(int fd) {
	ofd_enter();
	for (size_t i = 0; i < ofd_count; i++)
		if (ofd_list[i] == fd)
			ofd_list[i] = ofd_list[--ofd_count];
	int err = close(fd) == 0 ? 0 : errno;
	ofd_leave();
	return err;
}
*/
import "C"

import (
	"errors"
	"os"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/streams"
)

// File is a descriptor with an open file description of its own. It has no
// finalizer: the garbage collector must never end a holder's life.
type File int

// Open is open(2). It never blocks on a FIFO or adopts a terminal.
func Open(path string, flags int, mode os.FileMode) (File, error) {
	name, err := unix.BytePtrFromString(path)
	if err != nil {
		return -1, err
	}
	flags |= unix.O_CLOEXEC | unix.O_NONBLOCK | unix.O_NOCTTY
	defer streams.Reserve()()
	fd := C.ofd_open((*C.char)(unsafe.Pointer(name)), C.int(flags), C.uint(mode.Perm()))
	if fd < 0 {
		return -1, unix.Errno(-fd)
	}
	return File(fd), nil
}

// Path returns a name for the file that holds even if it is moved or deleted.
// /proc/self would not do: it is empty once a C program's main thread has exited.
func (f File) Path() string { return "/proc/thread-self/fd/" + strconv.Itoa(int(f)) }

// Close drops all of f's locks, even if a child has a copy of f, and closes it.
func (f File) Close() error {
	err := f.Unlock(Range{})
	_ = unix.Flock(int(f), unix.LOCK_UN) // as in Spare
	if errno := C.ofd_close(C.int(f)); errno != 0 {
		return os.NewSyscallError("close", unix.Errno(errno))
	}
	return err
}

// Spare takes a shared flock(2), which asks cleaners of temporary files to leave
// the file alone. Nothing depends on it, so somebody's exclusive one is no obstacle.
func (f File) Spare() { _ = unix.Flock(int(f), unix.LOCK_SH|unix.LOCK_NB) }

// Range is a run of lock bytes. They are names only, and may lie beyond the end
// of the file. A Len of 0 means all from Start on.
type Range struct{ Start, Len int64 }

// TryLock takes r exclusively, or returns false if another File has part of it.
func (f File) TryLock(r Range) (bool, error) {
	_, err := f.fcntl(unix.F_OFD_SETLK, unix.F_WRLCK, r)
	if errors.Is(err, unix.EAGAIN) || errors.Is(err, unix.EACCES) {
		return false, nil
	}
	return err == nil, err
}

// Share takes r along with any others that Share it.
func (f File) Share(r Range) error {
	_, err := f.fcntl(unix.F_OFD_SETLK, unix.F_RDLCK, r)
	return err
}

// Unlock drops whatever f has of r.
func (f File) Unlock(r Range) error {
	_, err := f.fcntl(unix.F_OFD_SETLK, unix.F_UNLCK, r)
	return err
}

// Taken reports whether another File has part of r. Read access is enough.
func (f File) Taken(r Range) (bool, error) {
	kind, err := f.fcntl(unix.F_OFD_GETLK, unix.F_WRLCK, r)
	return kind != unix.F_UNLCK, err
}

func (f File) fcntl(cmd int, kind int16, r Range) (int16, error) {
	for {
		lock := unix.Flock_t{Type: kind, Start: r.Start, Len: r.Len}
		if err := unix.FcntlFlock(uintptr(f), cmd, &lock); !errors.Is(err, unix.EINTR) {
			return lock.Type, os.NewSyscallError("fcntl", err)
		}
	}
}
