package loop

import (
	"context"
	"sync/atomic"
	"syscall"

	"github.com/pmlock/pmlock/locks"
)

// ErrTorn means that a reader saw a writer's section half done.
const ErrTorn = syscall.EILSEQ

type sharer struct{ inGo }

// Sharer returns a handle whose passages read, except for one in Pass.WriteEvery.
func Sharer(arena *Arena, mu *locks.Mutex) Handle { return sharer{inGo{arena, mu}} }

// Run has its twin in shared.c.
func (h sharer) Run(pass Pass, tally *Tally) error {
	ctx, mu, current, counter, echo := context.Background(), h.Mutex, h.arena.phase(), h.arena.counter(), h.arena.echo()
	for untilWrite := pass.WriteEvery; ; {
		phase := Phase(atomic.LoadUint32(current))
		if untilWrite--; untilWrite == 0 {
			untilWrite = pass.WriteEvery
			if _, err := mu.Lock(ctx); err != nil {
				return err
			}
			*counter++
			*echo = *counter
			if err := mu.Unlock(); err != nil {
				return err
			}
			tally.Passages[phase]++
		} else {
			if _, err := mu.RLock(ctx); err != nil {
				return err
			}
			if atomic.LoadUint64(echo) != atomic.LoadUint64(counter) {
				return ErrTorn
			}
			if err := mu.RUnlock(); err != nil {
				return err
			}
			tally.Reads[phase]++
		}
		if phase == Stop {
			return nil
		}
	}
}

type partner struct {
	inGo
	side uint64
}

// Partner returns the handle of one of two participants that take turns. Each waits on
// the condition until the counter is even, or odd, and signals when it has added one.
func Partner(arena *Arena, mu *locks.Mutex, index int) Handle {
	return partner{inGo{arena, mu}, uint64(index % 2)}
}

// Run has its twin in shared.c.
func (h partner) Run(_ Pass, tally *Tally) error {
	ctx, mu, current, counter := context.Background(), h.Mutex, h.arena.phase(), h.arena.counter()
	for {
		_, err := mu.Lock(ctx)
		for err == nil && *counter%2 != h.side {
			_, err = mu.Wait(ctx)
		}
		if err != nil {
			return err
		}
		phase := Phase(atomic.LoadUint32(current))
		*counter++
		if err := mu.Signal(); err != nil {
			return err
		}
		if err := mu.Unlock(); err != nil {
			return err
		}
		if tally.Passages[phase]++; phase == Stop {
			return nil
		}
	}
}
