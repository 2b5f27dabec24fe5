// Package host is what the command and the C library need of package locks
// beyond its API. The types of locks embed a Hidden, which exports nothing, so
// only code that may import this package can open it.
package host

import (
	"context"
	"time"

	"github.com/pmlock/pmlock/flush"
)

// Hidden keeps a T out of the API of the type that embeds it.
type Hidden[T any] struct{ inside T }

// Hide returns a Hidden around inside.
func Hide[T any](inside T) Hidden[T] { return Hidden[T]{inside} }

func (h *Hidden[T]) open() T { return h.inside }

// Of returns what is hidden in x.
func Of[T any](x interface{ open() T }) T { return x.open() }

// Participant is hidden in a *locks.Participant.
type Participant interface {
	// Liveness returns copies, numbered from floor up, of the descriptors that keep the
	// participant alive and the pool's name in use. While any process has them open that
	// lasts, until Close. They close on exec. The caller closes them, even after an error.
	Liveness(floor int) ([]int, error)
	// Holds tells Status since when the participant has held a mutex, and the PID of
	// the command that it holds it for. That stands until Close.
	Holds(mutex int, since time.Time, command int)
	// Group is that of the participant, or what every call on that would return.
	Group(indices []int) (Group, error)
	// BeforeEnd has f called whenever the participant is about to close or fail.
	// The caller holds no lock that has a rank.
	BeforeEnd(f func())
}

// Pool is hidden in a *locks.Pool. P is *locks.Participant.
type Pool[P any] interface {
	// Arrive begins an Attach, or an AttachContext if waits is set, for a caller
	// that does the sleeping.
	Arrive(name string, waits bool) (Arrival[P], error)
	// Method returns how Persist flushes.
	Method() flush.Method
	// Mapping returns all of the pool, which stays mapped until Close.
	Mapping() []byte
	// DataOffset returns where the data lies in the pool.
	DataOffset() int
}

// Arrival is an attach under way. Its calls never sleep, and need no timer or
// goroutine. It is over once one of them has returned a participant or an error.
type Arrival[P any] interface {
	// Step returns a participant, or an error, or else how to sleep before the next Step.
	Step() (P, Sleep, error)
	// GiveUp tries once more, and ends as AttachContext does when ctx has ended.
	GiveUp(ended context.Context) (P, error)
}
