// Package ofd opens files for their open-file-description locks, which is how
// pmlock knows who is alive. The kernel drops such a lock when the last
// descriptor for it closes, so it needs no PID and no clock, and it tells apart
// two users in one process.
//
// A child must not keep its parent's locks. Descriptors close on exec, and a
// pthread_atfork handler closes them in a child that forks and does not exec.
//
// A program may close descriptors that are not its own, as closefrom does, and reuse
// their numbers. The locks of a File that is open for writing outlast that, until Close
// (see anchor.h). The File is then lost: its calls fail, and leave the number alone.
package ofd

// #cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
// #include "descriptors.h"
import "C"

import (
	"errors"
	"fmt"
	"os"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/streams"
)

// File is a descriptor with an open file description of its own. It has no
// finalizer: the garbage collector must never end a holder's life.
type File int

var errLost = fmt.Errorf("%w: this process has closed one of pmlock's descriptors, as closefrom does; "+
	"close the pool and open it again", unix.EBADF)

const lostPath = "/proc/thread-self/fd/lost"

// Number returns f for a system call, or -1 if f is lost.
func (f File) Number() int {
	if mark, _ := unix.FcntlInt(uintptr(f), unix.F_GETSIG, 0); mark != C.OFD_MARK && C.ofd_is_lost(C.int(f)) {
		return -1
	}
	return int(f)
}

// Open is open(2). It never blocks on a FIFO or adopts a terminal.
func Open(path string, flags int, mode os.FileMode) (File, error) {
	if path == lostPath {
		return -1, errLost
	}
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
func (f File) Path() string {
	if f.Number() < 0 {
		return lostPath
	}
	return "/proc/thread-self/fd/" + strconv.Itoa(int(f))
}

// Close drops all of f's locks, even if a child has a copy of f, and closes it.
func (f File) Close() error {
	var err error
	if f.Number() >= 0 {
		err = f.Unlock(Range{})
		_ = unix.Flock(int(f), unix.LOCK_UN) // as in Spare
	}
	if errno := C.ofd_close(C.int(f)); errno != 0 {
		return os.NewSyscallError("close", unix.Errno(errno))
	}
	return err
}

// Spare takes a shared flock(2), which asks cleaners of temporary files to leave
// the file alone. Nothing depends on it, so somebody's exclusive one is no obstacle.
func (f File) Spare() { _ = unix.Flock(f.Number(), unix.LOCK_SH|unix.LOCK_NB) }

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
	lock, err := f.fcntl(unix.F_OFD_GETLK, unix.F_WRLCK, r)
	return lock.Type != unix.F_UNLCK, err
}

// Find returns one of the locks that other Files have in r, which need not be the
// lowest. Read access is enough.
func (f File) Find(r Range) (_ Range, found bool, err error) {
	lock, err := f.fcntl(unix.F_OFD_GETLK, unix.F_WRLCK, r)
	return Range{lock.Start, lock.Len}, err == nil && lock.Type != unix.F_UNLCK, err
}

func (f File) fcntl(cmd int, kind int16, r Range) (unix.Flock_t, error) {
	if f.Number() < 0 {
		return unix.Flock_t{Type: kind}, errLost
	}
	for {
		lock := unix.Flock_t{Type: kind, Start: r.Start, Len: r.Len}
		if err := unix.FcntlFlock(uintptr(f), cmd, &lock); !errors.Is(err, unix.EINTR) {
			return lock, os.NewSyscallError("fcntl", err)
		}
	}
}
