// Command cbridge is the Go part of the C library, built with -buildmode=c-archive
// by CMakeLists.txt. pmlock.h is its manual.
//
// C programs call the front (front/*.c), which rejects NULL pointers, starts the
// Go runtime at first use (runtime/*.c), runs the uncontended passage, and does all
// sleeping. For the rest it calls the exports here.
// Every export defers guard, and returns 0, an errno value or mustSleep.
package main

/*
#cgo CFLAGS: -Wall -Wextra -Werror -Wno-unused-parameter
#include "bridge.h"
*/
import "C"

import (
	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/locks"
)

// The headers repeat these constants. If one differs, its index is out of range.
var _ = [...]struct{}{
	[1]struct{}{}[C.PMLOCK_MAX_SLOTS-locks.MaxSlots],
	[1]struct{}{}[C.PMLOCK_MAX_MUTEXES-locks.MaxMutexes],
	[1]struct{}{}[C.PMLOCK_MAX_DATA_SIZE-locks.MaxDataSize],
	[1]struct{}{}[C.PMLOCK_MAX_NAME_LENGTH-locks.MaxNameLength],
	[1]struct{}{}[C.PMLOCK_MAX_JOURNAL_SIZE-locks.MaxJournalSize],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_AUTO-locks.Auto],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_EVERY_STEP-locks.EveryStep],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_HOLDER_ONLY-locks.HolderOnly],
	[1]struct{}{}[C.PMLOCK_PERSISTENCE_NONE-locks.None],
	[1]struct{}{}[C.NOTHING-flush.Nothing],
	[1]struct{}{}[C.CACHE_LINES-flush.CacheLines],
	[1]struct{}{}[C.FENCE_ONLY-flush.FenceOnly],
}

func main() {}
