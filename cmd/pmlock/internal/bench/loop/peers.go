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
	"runtime"
	"syscall"
	"time"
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

// The twins of Changer, Sharer and Partner, in journal.c and shared.c.
var (
	PmemobjTx        = Peer{C.loop_open_pmemobj_tx}
	LibpmlockJournal = Peer{C.loop_open_libpmlock_journal}
	RWLock           = Peer{C.loop_open_rwlock}
	WritersRWLock    = Peer{C.loop_open_writers_rwlock}
	LibpmlockShared  = Peer{C.loop_open_libpmlock_shared}
	Cond             = Peer{C.loop_open_cond}
	LibpmlockCond    = Peer{C.loop_open_libpmlock_cond}
)

// Open readies participant number index for the rest of this process's life. If the
// peer needs a file, it is at path, with room for dataSize bytes.
func (p Peer) Open(arena *Arena, path string, index, dataSize int) (Handle, error) {
	cpath := C.CString(path)
	defer C.free(unsafe.Pointer(cpath))
	peer := &C.loop_peer{arena: arena.shared, id: C.uint64_t(index + 1), data_size: C.size_t(dataSize)}
	if err := errno(C.loop_open(p.open, peer, cpath)); peer.missing[0] != 0 {
		return nil, fmt.Errorf("%w: %s", ErrMissing, C.GoString(&peer.missing[0]))
	} else if err != nil {
		return nil, fmt.Errorf("opening %q: %w", path, err)
	}
	return inC{peer}, nil
}

type inC struct{ peer *C.loop_peer }

func (h inC) Run(pass Pass, tally *Tally) error {
	pauses := (*C.int64_t)(unsafe.Pointer(pass.Pause.exponential(pass.Seed)))
	twin := C.loop_pass{
		section: C.int64_t(pass.Section), pauses: pauses, timed: C.bool(pass.Timed), parts_first: pass.Change == PartsFirst,
		bytes: C.size_t(pass.Bytes), write_every: C.int64_t(pass.WriteEvery),
	}
	return errno(C.loop_run(h.peer, twin, (*C.loop_tally)(unsafe.Pointer(tally))))
}

func (h inC) Lock(timeout time.Duration) (bool, error) {
	runtime.LockOSThread() // a pthread mutex belongs to a thread
	code := C.loop_lock(h.peer, C.int64_t(timeout))
	if code != 0 {
		runtime.UnlockOSThread()
	}
	if syscall.Errno(code) == syscall.ETIMEDOUT {
		return false, nil
	}
	return code == 0, errno(code)
}

func (h inC) Unlock() error {
	defer runtime.UnlockOSThread()
	return errno(C.loop_unlock(h.peer))
}

// ClockCosts returns the nanoseconds that the Go loop and the C loop take to read
// the clock, each in its fastest batch.
func ClockCosts() (goNs, cNs float64) {
	const batches, times = 20, 2000
	goNs, cNs = math.Inf(1), math.Inf(1)
	for range batches {
		start := tick.Now()
		for range times {
			tick.Now()
		}
		middle := tick.Now()
		C.loop_read_clock(times)
		cNs = min(cNs, float64(tick.Now()-middle)/times)
		goNs = min(goNs, float64(middle-start)/times)
	}
	return goNs * tick.Nanoseconds(), cNs * tick.Nanoseconds()
}

func errno(code C.int) error {
	if code == 0 {
		return nil
	}
	return syscall.Errno(code)
}
