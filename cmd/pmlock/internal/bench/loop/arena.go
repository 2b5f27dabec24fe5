package loop

// #include "loop.h"
import "C"

import (
	"errors"
	"os"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Phase is the stage that a pass has reached.
type Phase uint32

// The phases, in order.
const (
	WarmUp  Phase = C.LOOP_WARM_UP
	Measure Phase = C.LOOP_MEASURE
	Stop    Phase = C.LOOP_STOP
)

// Arena is the memory that the processes of one trial share: the phase, the
// counter that the lock guards, and the pthread locks.
type Arena struct {
	mapping []byte
	shared  *C.loop_arena
}

// CreateArena makes a new arena at path.
func CreateArena(path string) (*Arena, error) {
	if err := os.WriteFile(path, make([]byte, C.sizeof_loop_arena), 0o600); err != nil {
		return nil, err
	}
	a, err := OpenArena(path)
	if err != nil {
		return nil, err
	}
	if err := errno(C.loop_init(a.shared)); err != nil {
		return nil, errors.Join(os.NewSyscallError("initialising pthread locks", err), a.Close())
	}
	return a, nil
}

// OpenArena maps an arena that CreateArena made.
func OpenArena(path string) (*Arena, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }() // nothing was written through it
	mapping, err := unix.Mmap(int(file.Fd()), 0, C.sizeof_loop_arena, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, os.NewSyscallError("mmap", err)
	}
	return &Arena{mapping: mapping, shared: (*C.loop_arena)(unsafe.Pointer(&mapping[0]))}, nil
}

// Close unmaps the arena.
func (a *Arena) Close() error { return unix.Munmap(a.mapping) }

// Enter moves every process to a phase.
func (a *Arena) Enter(phase Phase) { atomic.StoreUint32(a.phase(), uint32(phase)) }

// Count returns the counter.
func (a *Arena) Count() uint64 { return atomic.LoadUint64(a.counter()) }

// TakeCount returns the counter and clears it. No loop may be running.
func (a *Arena) TakeCount() uint64 {
	*a.echo() = 0
	return atomic.SwapUint64(a.counter(), 0)
}

func (a *Arena) phase() *uint32   { return (*uint32)(&a.shared.phase) }
func (a *Arena) counter() *uint64 { return (*uint64)(&a.shared.counter) }
func (a *Arena) echo() *uint64    { return (*uint64)(&a.shared.echo) }
