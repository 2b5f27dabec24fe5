// Package host is what the command and the C library need of package locks
// beyond its API. The types of locks embed a Hatch, which exports nothing, so
// only code that may import this package can open it.
package host

import "os"

// Hatch keeps a T out of the API of the type that embeds it.
type Hatch[T any] struct{ inside T }

// Hide returns a Hatch around inside.
func Hide[T any](inside T) Hatch[T] { return Hatch[T]{inside} }

func (h *Hatch[T]) open() T { return h.inside }

// Of returns what the Hatch in x holds.
func Of[T any](x interface{ open() T }) T { return x.open() }

// Participant is in the Hatch of a *locks.Participant.
type Participant interface {
	// Liveness returns a copy of the participant's descriptor. While any process
	// has it open the participant counts as alive, until its Close.
	Liveness() (*os.File, error)
}
