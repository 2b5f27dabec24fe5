package run

// #cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
// #include <stdlib.h>
// #include "spawn.h"
import "C"

import (
	"syscall"
	"unsafe"
)

// Die ends this process by a signal, and leaves no core. It returns if that signal cannot.
func Die(sig syscall.Signal) { C.run_die(C.int(sig)) }

// spawn starts a program as this process's caller would have, with its signal state
// and its descriptors. The program gets those in keep too. One that is tied dies with us.
func spawn(path string, argv, env []string, keep []int, tied bool) (pid int, err error) {
	var copies []*C.char
	for _, list := range [][]string{{path}, argv, env} {
		for _, text := range list {
			copies = append(copies, C.CString(text))
		}
		copies = append(copies, nil)
	}
	defer func() {
		for _, text := range copies {
			C.free(unsafe.Pointer(text))
		}
	}()
	var fds []C.int
	for _, fd := range keep {
		fds = append(fds, C.int(fd))
	}
	return pidOrError(C.run_spawn(copies[0], &copies[2], &copies[3+len(argv)], unsafe.SliceData(fds), C.size_t(len(fds)), C.bool(tied)))
}

// awaitZombie waits until any child has ended, and does not reap it.
func awaitZombie() (pid int, err error) { return pidOrError(C.run_await_zombie()) }

func pidOrError(result C.pid_t) (int, error) {
	if result < 0 {
		return 0, syscall.Errno(-result)
	}
	return int(result), nil
}
