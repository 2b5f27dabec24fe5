package main

/*
#include "bridge.h"

// In runtime/launch.c, which go test does not link.
extern void announce_start(void) __attribute__((weak));

static inline void started(void) { if (announce_start != NULL) announce_start(); }
*/
import "C"

import (
	"runtime"
	"time"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/internal/ofd"
)

// This runs after every other package's init.
func init() {
	// While there is a timer a thread sleeps for it, and Go wakes none to see if it should
	// whenever it falls idle.
	time.AfterFunc(100*365*24*time.Hour, func() {})
	C.started()
}

//export goGreet
func goGreet(msg *message, lastHandle cHandle, front *C.struct_tables) (rc code) {
	defer guard(msg, &rc)
	handle.Resume(uintptr(lastHandle))
	tables = front
	// Its first call adds the fork handlers, and no fork is under way now. This one opens nothing.
	_, _ = ofd.Open("", 0, 0)
	return 0
}

//export goSetProcessors
func goSetProcessors(msg *message, count C.int) (rc code) {
	defer guard(msg, &rc)
	runtime.GOMAXPROCS(int(count))
	return 0
}
