// Package fault holds the kinds of error that arise below package locks, and
// carries a fatal one from deep inside the algorithm to the API.
//
// A failed flush, a damaged word and a vanished page must each stop a process
// before its next store, exactly as a crash would. The layers therefore do not
// return errors: they Raise, and every entry point defers Catch.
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

// Damaged raises ErrDamaged for a word that the algorithm cannot have written.
func Damaged(what string, word uint64) {
	Raise(fmt.Errorf("%w: %s (%#x); stop the pool's users and run pmlock repair", ErrDamaged, what, word))
}

// Trap makes a memory fault in this goroutine catchable. Use it as
//
//	defer fault.Catch(fault.Trap(), &err)
func Trap() bool { return debug.SetPanicOnFault(true) }

// Catch undoes Trap, and stores in *err what was raised. Other panics go on.
func Catch(trapped bool, err *error) {
	debug.SetPanicOnFault(trapped)
	switch r := recover().(type) {
	case nil:
	case raised:
		*err = r.err
	case interface{ Addr() uintptr }:
		*err = vanished(r.Addr())
	default:
		panic(r)
	}
}

// Try runs f and returns what it raised.
func Try(f func()) (err error) {
	defer Catch(Trap(), &err)
	f()
	return nil
}
