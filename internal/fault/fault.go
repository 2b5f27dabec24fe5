// Package fault holds the kinds of error that arise below package locks, and
// carries a fatal one from deep inside the algorithm to the API.
//
// A failed flush, a damaged word and a vanished page must each stop a process
// before its next store, exactly as a crash would. The layers therefore do not
// return errors: they Raise, and every entry point defers Catch or has a Guard.
package fault

import (
	"errors"
	"fmt"
	"runtime/debug"
)

// Package locks exports and documents these.
var (
	ErrInvalid       = errors.New("invalid argument")
	ErrNotPool       = errors.New("not a pmlock pool")
	ErrTruncated     = errors.New("pool is truncated")
	ErrDamagedHeader = errors.New("pool header is damaged")
	ErrDamaged       = errors.New("lock state is damaged")
	ErrNewerFormat   = errors.New("pool has a newer format")
	ErrUnsupported   = errors.New("unsupported medium")
	ErrInUse         = errors.New("pool is in use")
	ErrNameInUse     = errors.New("name is in use")
	ErrNoSlots       = errors.New("no free slot")
)

type raised struct{ err error }

// Raise abandons the current operation. The nearest Catch returns err.
func Raise(err error) { panic(raised{err}) }

type damage struct {
	what string
	word uint64
}

// Damaged raises ErrDamaged for a word that the algorithm cannot have written. It
// leaves the wording to Catch, so that the checks that call it can be inlined.
func Damaged(what string, word uint64) { panic(damage{what, word}) }

// Trap makes a memory fault in this goroutine catchable. Use it as
//
//	defer fault.Catch(fault.Trap(), &err)
func Trap() bool { return debug.SetPanicOnFault(true) }

// Catch undoes Trap, and stores in *err what was raised. Other panics go on.
func Catch(trapped bool, err *error) {
	debug.SetPanicOnFault(trapped)
	if r := recover(); r != nil {
		*err = Caught(r)
	}
}

// Guard is Trap and Catch for an uncontended passage, which it spares two calls:
//
//	guard := fault.NewGuard()
//	defer func() {
//		if guard.Tripped() {
//			err = fault.Caught(recover())
//		}
//	}()
//	...
//	guard.Pass()
type Guard struct{ trapped, passed bool }

// NewGuard calls Trap.
func NewGuard() Guard { return Guard{trapped: Trap()} }

// Pass says that nothing was raised.
func (g *Guard) Pass() { g.passed = true }

// Tripped undoes Trap, and reports whether Pass was not reached.
func (g *Guard) Tripped() bool {
	debug.SetPanicOnFault(g.trapped)
	return !g.passed
}

// Caught returns the error in what recover returned. Other panics go on.
func Caught(recovered any) error {
	switch r := recovered.(type) {
	case nil:
		return nil
	case raised:
		return r.err
	case damage:
		return fmt.Errorf("%w: %s (%#x); stop the pool's users and run pmlock repair", ErrDamaged, r.what, r.word)
	case interface{ Addr() uintptr }:
		return vanished(r.Addr())
	}
	panic(recovered)
}

// Try runs f and returns what it raised.
func Try(f func()) (err error) {
	defer Catch(Trap(), &err)
	f()
	return nil
}
