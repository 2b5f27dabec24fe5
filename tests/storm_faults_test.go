package tests

import (
	"context"
	"testing"

	"github.com/pmlock/pmlock/locks"
)

// nothing is what is left when the lock is taken out.
type nothing struct{}

func (nothing) Lock(context.Context) (locks.Grant, error) { return locks.Grant{}, nil }
func (nothing) TryLock() (locks.Grant, error)             { return locks.Grant{}, nil }
func (nothing) Protect(...[]byte) error                   { return nil }
func (nothing) Unlock() error                             { return nil }

// liar is the real lock, with its grants altered.
type liar struct {
	locker
	alter func(*locks.Grant)
}

func (l liar) Lock(ctx context.Context) (locks.Grant, error) {
	g, err := l.locker.Lock(ctx)
	l.alter(&g)
	return g, err
}

// unprotected is the real lock, without its journal.
type unprotected struct{ locker }

func (unprotected) Protect(...[]byte) error { return nil }

func withFault(fault string, mu locker) locker {
	switch fault {
	case "no lock":
		return nothing{}
	case "no journal":
		return unprotected{mu}
	case "never interrupted":
		return liar{mu, func(g *locks.Grant) { g.Interrupted = false }}
	case "always interrupted":
		return liar{mu, func(g *locks.Grant) { g.Interrupted = true }}
	case "sequence wraps":
		return liar{mu, func(g *locks.Grant) { g.Sequence %= 100 }}
	}
	return mu
}

// The storm of TestStorm must see each kind of violation when there is one.
func TestStormFindsFaults(t *testing.T) {
	for _, test := range []struct {
		habits
		want []violation
	}{
		{habits{Fault: "no lock"}, []violation{twoHolders, enteredBeforeReentry, unbalancedBooks}},
		{habits{Fault: "no journal", Journal: true}, []violation{notAllOrNothing, unbalancedBooks}},
		{habits{Fault: "never interrupted"}, []violation{missedInterruption}},
		{habits{Fault: "always interrupted"}, []violation{falseInterruption, wrongPrevious}},
		{habits{Fault: "always interrupted", Anonymous: true}, []violation{falseInterruption}},
		{habits{Fault: "sequence wraps"}, []violation{wrongSequence}},
	} {
		t.Run(test.Fault, func(t *testing.T) {
			s := newStorm(t, locks.Options{EmulatePmem: true}, test.habits)
			for _, v := range test.want {
				s.rageUntil(v.String(), func() bool { return s.witness.count(v).Load() > 0 })
			}
			t.Logf("after %d kills: %v", s.kills, s.witness.verdict())
		})
	}
}
