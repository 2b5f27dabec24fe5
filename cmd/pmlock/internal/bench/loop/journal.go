package loop

// #include "loop.h"
import "C"

import (
	"context"
	"encoding/binary"
	"sync/atomic"

	"github.com/pmlock/pmlock/locks"
)

// TransferSize is the data that a transfer needs.
const TransferSize = 2 * C.LOOP_APART

type changer struct {
	inGo
	data []byte
}

// Changer returns a handle whose passages are failure-atomic. Each moves one unit between
// two words of data in different cache lines, or rewrites the first Pass.Bytes of it.
func Changer(arena *Arena, mu *locks.Mutex, data []byte) Handle {
	return changer{inGo{arena, mu}, data}
}

// Run has its twin in journal.c.
func (h changer) Run(pass Pass, tally *Tally) error {
	ctx, current, counter := context.Background(), h.arena.phase(), h.arena.counter()
	from, to, word := h.data[:8], h.data[C.LOOP_APART:][:8], binary.NativeEndian
	change := func(locks.Grant) error {
		if err := h.Protect(from, to); err != nil {
			return err
		}
		word.PutUint64(from, word.Uint64(from)-1)
		word.PutUint64(to, word.Uint64(to)+1)
		return nil
	}
	if part := h.data[:pass.Bytes]; len(part) > 0 {
		change = func(locks.Grant) error {
			if err := h.Protect(part); err != nil {
				return err
			}
			for i := 0; i < len(part); i += C.LOOP_LINE {
				part[i]++
			}
			return nil
		}
	}
	for {
		if err := h.Update(ctx, change); err != nil {
			return err
		}
		phase := Phase(atomic.LoadUint32(current))
		*counter++
		if tally.Passages[phase]++; phase == Stop {
			return nil
		}
	}
}
