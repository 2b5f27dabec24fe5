// Package goroutine tells a lock the two things about its caller that Go keeps to itself:
// whether it is panicking, and which goroutine it is. The answers come from its stack
// trace. The runtime's record of the goroutine only shows when that can be skipped.
package goroutine

import (
	"bytes"
	"runtime"
	"strconv"
)

// Panics returns how many panics and Goexits are running the caller's deferred calls.
func Panics() int {
	if !MayPanic() {
		return 0
	}
	return countPanics()
}

// MayPanic is false only if Panics would return 0. It can be inlined, and Panics cannot.
func MayPanic() bool { return mayPanic() || !trusted }

// trusted says that mayPanic reads the right word in this version of Go.
var trusted = func() (right bool) {
	before := mayPanic()
	defer func() {
		right = !before && mayPanic()
		_ = recover()
	}()
	panic("a trial")
}()

func countPanics() (count int) {
	var pcs [64]uintptr
	for skip, n := 0, len(pcs); n == len(pcs); skip += n {
		n = runtime.Callers(skip, pcs[:])
		for _, pc := range pcs[:n] {
			if name := runtime.FuncForPC(pc - 1).Name(); name == "runtime.gopanic" || name == "runtime.Goexit" {
				count++
			}
		}
	}
	return count
}

// Key is quick to read, and differs among live goroutines. A later one may get it again.
type Key uintptr

// ID takes microseconds to read, and is never used again.
type ID uint64

// CurrentID returns the caller's.
func CurrentID() ID {
	var trace [48]byte // "goroutine 7 [running]:"
	words := bytes.Fields(trace[:runtime.Stack(trace[:], false)])
	id, _ := strconv.ParseUint(string(words[1]), 10, 64) // were it 0, the Key would decide alone
	return ID(id)
}
