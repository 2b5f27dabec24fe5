//go:build amd64 && !race

package instructions

import (
	"context"
	"errors"
	"log"
	"os"
	"runtime"
	_ "unsafe" // for go:linkname

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

// The child raises startSignal before its first call, and makes the system call
// marker after each.
const (
	poolVariable    = "PMLOCK_TRACED_POOL"
	journalVariable = "PMLOCK_TRACED_JOURNAL" // if set, the child protects in place of persisting
	startSignal     = unix.SIGWINCH
	marker          = unix.SYS_GETPPID
)

// The part of the data area that the child fills and persists: it touches lines 0 to 3.
const partStart, partEnd = 60, 200

// With a journal it also changes one byte in another page.
const farByte = 4096

// A traced goroutine is so slow that the scheduler would preempt it, with system
// calls of its own. Pinning prevents that.
//
//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Package initialisation runs on the main thread, which is the one that is traced.
func init() {
	if path := os.Getenv(poolVariable); path != "" {
		runtime.LockOSThread()
		if err := child(path); err != nil {
			log.Fatal(err)
		}
		os.Exit(0)
	}
}

func child(path string) error {
	pool, err := locks.Open(path, locks.Options{MustExist: true})
	if err != nil {
		return err
	}
	status, err := pool.Status()
	if err != nil {
		return err
	}
	me, err := pool.Attach("traced")
	if err != nil {
		return err
	}
	mu, part, pid := me.Mutex(0), pool.Data()[partStart:partEnd], os.Getpid()
	far, protects := pool.Data()[farByte:][:1], os.Getenv(journalVariable) != ""
	passage := func(fill byte) (dataErr error) {
		_, lockErr := mu.Lock(context.Background())
		unix.RawSyscallNoError(marker, 0, 0, 0)
		if protects {
			dataErr = mu.Protect(part, far)
			far[0] = fill
		}
		for i := range part {
			part[i] = fill
		}
		if !protects {
			dataErr = pool.Persist(part)
		}
		unix.RawSyscallNoError(marker, 0, 0, 0)
		unlockErr := mu.Unlock()
		unix.RawSyscallNoError(marker, 0, 0, 0)
		return errors.Join(lockErr, dataErr, unlockErr)
	}
	// A participant's first call also recovers.
	if err := passage(1); err != nil {
		return err
	}
	if status.EmulatePmem { // a pinned goroutine must not block in msync
		procPin()
		defer procUnpin()
	}
	return errors.Join(unix.Tgkill(pid, pid, startSignal), passage(2))
}
