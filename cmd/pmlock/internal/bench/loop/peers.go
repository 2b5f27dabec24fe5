package loop

/*
#cgo CFLAGS: -O2 -Wall -Wextra -Werror -Wno-unused-parameter
#cgo LDFLAGS: -ldl -lpthread
#include <stdlib.h>
#include "loop.h"

static int loop_open(void *open, loop_peer *p, const char *path) {
	return ((int (*)(loop_peer *, const char *))open)(p, path);
}
*/
import "C"

import (
	"errors"
	"fmt"
	"math"
	"os"
	"syscall"
	"unsafe"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
)

// ErrMissing means that a peer's library could not be loaded.
var ErrMissing = errors.New("missing library")

// Peer is a lock that runs in a C loop.
type Peer struct{ open unsafe.Pointer }

// The peers, which peers.c describes.
var (
	Mutex       = Peer{C.loop_open_mutex}
	MutexHolder = Peer{C.loop_open_mutex_holder}
	Flock       = Peer{C.loop_open_flock}
	PMEMmutex   = Peer{C.loop_open_pmemmutex}
	Barrier     = Peer{C.loop_open_barrier}
	Libpmlock   = Peer{C.loop_open_libpmlock}
)

// Open readies the peer for the rest of this process's life. If the peer needs a
// file, it is at path.
func (p Peer) Open(arena *Arena, path string) (Loop, error) {
	cpath := C.CString(path)
	defer C.free(unsafe.Pointer(cpath))
	peer := &C.loop_peer{arena: arena.shared, id: C.uint64_t(os.Getpid())}
	if err := errno(C.loop_open(p.open, peer, cpath)); peer.missing[0] != 0 {
		return nil, fmt.Errorf("%w: %s", ErrMissing, C.GoString(&peer.missing[0]))
	} else if err != nil {
		return nil, fmt.Errorf("opening %q: %w", path, err)
	}
	return func(pass Pass, tally *Tally) error {
		return errno(C.loop_run(peer, C.int64_t(pass.Section), C.bool(pass.Timed), (*C.loop_tally)(unsafe.Pointer(tally))))
	}, nil
}

// ClockCosts returns the nanoseconds that the Go loop and the C loop take to read
// the clock, each in its fastest batch.
func ClockCosts() (inGo, inC float64) {
	const batches, times = 20, 2000
	inGo, inC = math.Inf(1), math.Inf(1)
	for range batches {
		start := tick.Now()
		for range times {
			tick.Now()
		}
		middle := tick.Now()
		C.loop_read_clock(times)
		inC = min(inC, float64(tick.Now()-middle)/times)
		inGo = min(inGo, float64(middle-start)/times)
	}
	return inGo * tick.Nanoseconds(), inC * tick.Nanoseconds()
}

func errno(code C.int) error {
	if code == 0 {
		return nil
	}
	return syscall.Errno(code)
}
