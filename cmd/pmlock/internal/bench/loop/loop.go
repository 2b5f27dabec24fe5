// Package loop is the benchmark's inner loop, once in Go for pmlock and once in C
// for its peers, so that neither pays for calls between the languages.
//
// A participant takes the lock, reads the phase and a shared counter, stays for the
// section, writes the counter plus one, unlocks, and pauses. It stops after the first
// passage that is granted in phase Stop. So a request that was still waiting when
// time ran out is seen, and the counter equals the sum of all passages unless two
// participants were inside at once.
package loop

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
	"github.com/pmlock/pmlock/locks"
)

// Pass says how to run a loop.
type Pass struct {
	Section Period // how long to hold the lock
	Pause   Period // the mean time between passages
	Seed    uint64 // of the pauses
	Timed   bool   // whether to read the clock around each request

	Bytes      int    // for a Changer
	Change     Change // the same
	WriteEvery int    // for a Sharer; 0 is never
}

// Handle is one participant's way to a lock. Unlock belongs to the goroutine that
// called Lock.
type Handle interface {
	// Run makes passages until phase Stop.
	Run(Pass, *Tally) error
	// Lock gives up after a timeout, unless that is zero.
	Lock(timeout time.Duration) (granted bool, err error)
	Unlock() error
}

type inGo struct {
	arena *Arena
	*locks.Mutex
}

// Pmlock returns the handle whose loop is in Go.
func Pmlock(arena *Arena, mu *locks.Mutex) Handle { return inGo{arena, mu} }

// Run has its twin in passages.h: change both or neither.
func (h inGo) Run(pass Pass, tally *Tally) error {
	ctx, mu, current, counter := context.Background(), h.Mutex, h.arena.phase(), h.arena.counter()
	pauses := pass.Pause.exponential(pass.Seed)
	for n := uint(0); ; n++ {
		var asked, granted tick.Count
		if pass.Timed {
			asked = tick.Now()
		}
		if _, err := mu.Lock(ctx); err != nil {
			return err
		}
		if pass.Timed {
			granted = tick.Now()
		}
		phase, count := Phase(atomic.LoadUint32(current)), *counter
		if pass.Section != 0 {
			pass.Section.Spend()
		}
		*counter = count + 1
		if err := mu.Unlock(); err != nil {
			return err
		}
		tally.Passages[phase]++
		if pass.Timed && phase != WarmUp {
			tally.Waits.record(max(0, granted-asked)) // CPUs' counters may differ slightly
		}
		if phase == Stop {
			return nil
		}
		if pauses != nil {
			pauses[n%uint(len(pauses))].Spend()
		}
	}
}

func (h inGo) Lock(timeout time.Duration) (bool, error) {
	ctx := context.Background()
	if timeout != 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	_, err := h.Mutex.Lock(ctx)
	if errors.Is(err, context.DeadlineExceeded) {
		return false, nil
	}
	return err == nil, err
}
