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
	"time"

	"github.com/pmlock/pmlock/locks"
)

// Pass says how to run a loop.
type Pass struct {
	Section time.Duration // how long to hold the lock
	Timed   bool          // whether to read the clock around each request
}

// Loop runs passages through one lock until phase Stop.
type Loop func(Pass, *Tally) error

var epoch = time.Now()

// now reads CLOCK_MONOTONIC and nothing else, as the C loop does.
func now() time.Duration { return time.Since(epoch) }

// Pmlock returns the Go loop. passages.h has its twin: change both or neither.
func Pmlock(arena *Arena, mu *locks.Mutex) Loop {
	return func(pass Pass, tally *Tally) error {
		ctx, current, counter := context.Background(), arena.phase(), arena.counter()
		for {
			var asked, granted time.Duration
			if pass.Timed {
				asked = now()
			}
			if _, err := mu.Lock(ctx); err != nil {
				return err
			}
			if pass.Timed {
				granted = now()
			}
			phase, count := Phase(atomic.LoadUint32(current)), *counter
			if pass.Section > 0 {
				for end := now() + pass.Section; now() < end; {
					continue
				}
			}
			*counter = count + 1
			if err := mu.Unlock(); err != nil {
				return err
			}
			tally.Passages[phase]++
			if pass.Timed && phase != WarmUp {
				tally.Waits.record(granted - asked)
			}
			if phase == Stop {
				return nil
			}
		}
	}
}
