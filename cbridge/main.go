// Command cbridge is the Go part of the C library, built with -buildmode=c-archive
// by CMakeLists.txt. pmlock.h is its manual.
//
// C programs call the front (front/*.c), which rejects NULL pointers, starts the
// Go runtime at first use, and calls the exports here through the table in
// backend.h. Every export defers guard, and returns 0 or an errno value.
package main

/*
#cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
#include "backend.h"
*/
import "C"

import "github.com/pmlock/pmlock/locks"

// The header repeats these constants. If one differs, its index is out of range.
var _ = [...]struct{}{
	[1]struct{}{}[C.PMLOCK_MAX_SLOTS-locks.MaxSlots],
	[1]struct{}{}[C.PMLOCK_MAX_MUTEXES-locks.MaxMutexes],
	[1]struct{}{}[C.PMLOCK_MAX_DATA_SIZE-locks.MaxDataSize],
	[1]struct{}{}[C.PMLOCK_MAX_NAME_LENGTH-locks.MaxNameLength],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_AUTO-locks.Auto],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_EVERY_STEP-locks.EveryStep],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_HOLDER_ONLY-locks.HolderOnly],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_NONE-locks.None],
}

func main() {}
