package main

// #include "start.h"
import "C"

import (
	"os"
	"runtime"
)

// A C thread needs one of Go's processors for each call, and keeps it until the
// runtime notices that the call has returned or sleeps. With one per core, a holder
// queues for a processor in order to unlock, behind threads that are waiting for it.
// With more, the kernel does the scheduling, as it does for a pthread mutex.
const (
	processorsPerCore = 4
	leastProcessors   = 16
)

// This runs after every other package's init.
func init() {
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(max(processorsPerCore*runtime.GOMAXPROCS(0), leastProcessors))
	}
	C.announce_start()
}
