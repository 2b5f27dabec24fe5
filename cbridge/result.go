package main

// #include <string.h>
// #include "bridge.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"strings"
	"syscall"
	"unsafe"

	"github.com/pmlock/pmlock/locks"
)

type (
	message = C.message   // the calling thread's buffer for pmlock_errormsg
	code    = C.int       // 0 or an errno value
	cHandle = C.uintptr_t // a pmlock_pool * or pmlock_participant *
)

// errnos is in order of precedence. A caller must know first of all that its section has
// committed. ErrClosed wraps the error that closed the participant, which was already
// returned. ErrNotCommitted has the errno of its cause.
var errnos = []struct {
	kind  error
	errno syscall.Errno
}{
	{locks.ErrNotDurable, syscall.EINPROGRESS},
	{locks.ErrClosed, syscall.ECANCELED},
	{context.DeadlineExceeded, syscall.ETIMEDOUT},
	{errInterrupted, syscall.EINTR},
	{errCancelled, syscall.ECANCELED},
	{locks.ErrBusy, syscall.EBUSY},
	{locks.ErrNotHeld, syscall.EPERM},
	{locks.ErrDeadlock, syscall.EDEADLK},
	{locks.ErrNameInUse, syscall.EADDRINUSE},
	{locks.ErrNoSlots, syscall.EUSERS},
	{locks.ErrInvalid, syscall.EINVAL},
	{locks.ErrNotPool, syscall.EMEDIUMTYPE},
	{locks.ErrTruncated, syscall.ENODATA},
	{locks.ErrDamagedHeader, syscall.EBADMSG},
	{locks.ErrDamaged, syscall.EUCLEAN},
	{locks.ErrNewerFormat, syscall.EPROTONOSUPPORT},
	{locks.ErrOldFormat, syscall.EPROTO},
	{locks.ErrJournalFull, syscall.ENOBUFS},
	{locks.ErrMismatch, syscall.EBADE},
	{locks.ErrUnsupported, syscall.ENOTSUP},
	{locks.ErrInUse, syscall.EBUSY},
}

func errnoOf(err error) syscall.Errno {
	for _, e := range errnos {
		if errors.Is(err, e.kind) {
			return e.errno
		}
	}
	// From us these two mean granted and committed, whatever a filesystem may mean by them.
	if errno, ok := errors.AsType[syscall.Errno](err); ok && errno != 0 && errno != syscall.EOWNERDEAD && errno != syscall.EINPROGRESS {
		return errno
	}
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return syscall.ENOENT
	case errors.Is(err, fs.ErrExist):
		return syscall.EEXIST
	case errors.Is(err, fs.ErrPermission):
		return syscall.EACCES
	}
	return syscall.EIO
}

// result turns what a Go call returned into what the C call returns.
func result(msg *message, err error) code {
	if err == nil {
		return 0
	}
	return report(msg, errnoOf(err), err.Error())
}

// invalid reports a bad argument.
func invalid(msg *message, problem string) code {
	return result(msg, fmt.Errorf("%w: %s", locks.ErrInvalid, problem))
}

// report stores text for pmlock_errormsg. If it is too long it loses its middle,
// since it starts with the path and ends with the cause.
func report(msg *message, errno syscall.Errno, text string) code {
	const gap = "..."
	if room := len(msg.text) - 1; len(text) > room {
		half := (room - len(gap)) / 2
		text = strings.ToValidUTF8(text[:half]+gap+text[len(text)-half:], "")
	}
	putString(msg.text[:], text)
	return code(errno)
}

// guard keeps a panic from unwinding into C. Every export defers it.
func guard(msg *message, rc *code) {
	if r := recover(); r != nil {
		*rc = result(msg, bug(r))
	}
}

func bug(recovered any) error {
	return fmt.Errorf("%w: a bug in pmlock: %v; end this process, and report it", syscall.ENOTRECOVERABLE, recovered)
}

// goString copies a C string; NULL is "". C.GoString reads past the end, which valgrind reports.
func goString(s *C.const_char) string {
	if s == nil {
		return ""
	}
	return C.GoStringN(s, C.int(min(C.strlen(s), math.MaxInt32)))
}

// putString stores as much of s as fits, and a NUL.
func putString(dst []C.char, s string) {
	bytes := unsafe.Slice((*byte)(unsafe.Pointer(&dst[0])), len(dst))
	bytes[copy(bytes[:len(bytes)-1], s)] = 0
}

func cBool(b bool) C.int {
	if b {
		return 1
	}
	return 0
}
