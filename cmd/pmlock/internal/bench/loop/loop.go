// Package loop is the benchmark's inner loop, once in Go for pmlock and once in C
// for its peers, so that neither pays for calls between the languages.
//
// A process takes the lock, reads the phase and a shared counter, stays for the
// section, writes the counter plus one, and unlocks. It stops after the first
// passage that is granted in phase Stop. So a request that was still waiting when
// time ran out is seen, and the counter equals the sum of all passages unless two
// processes were inside at once.
package loop

import (
	"context"
	"sync/atomic"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
	"github.com/pmlock/pmlock/locks"
)

// Pass says how to run a loop.
type Pass struct {
	Section tick.Count // how long to hold the lock
	Timed   bool       // whether to read the clock around each request
}

// Loop runs passages through one lock until phase Stop.
type Loop func(Pass, *Tally) error

// Pmlock returns the Go loop. passages.h has its twin: change both or neither.
func Pmlock(arena *Arena, mu *locks.Mutex) Loop {
	return func(pass Pass, tally *Tally) error {
		ctx, current, counter := context.Background(), arena.phase(), arena.counter()
		for {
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
			if pass.Section > 0 {
				for end := tick.Now() + pass.Section; tick.Now() < end; {
					continue
				}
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
		}
	}
}
