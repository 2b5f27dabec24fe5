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

// Change is the way in which a Changer makes its sections.
type Change int

// The ways.
const (
	Protecting Change = iota // Update, and Protect inside
	PartsFirst               // UpdateParts
	Grouped                  // as Protecting, under a group of two mutexes
)

type changer struct {
	inGo
	group *locks.Group
	data  []byte
}

// Changer returns a handle whose passages are failure-atomic. Each moves one unit between
// two words of data in different cache lines, or rewrites the first Pass.Bytes of it.
func Changer(arena *Arena, me *locks.Participant, data []byte) Handle {
	return changer{inGo{arena, me.Mutex(0)}, me.Group(0, 1), data}
}

// Run has its twin in journal.c.
func (h changer) Run(pass Pass, tally *Tally) (err error) {
	ctx, current, counter := context.Background(), h.arena.phase(), h.arena.counter()
	from, to, word := h.data[:8], h.data[C.LOOP_APART:][:8], binary.NativeEndian
	parts := [][]byte{from, to}
	if pass.Bytes > 0 {
		parts = [][]byte{h.data[:pass.Bytes]}
	}
	change := func(locks.Grant) (err error) {
		switch pass.Change {
		case Protecting:
			err = h.Protect(parts...)
		case Grouped:
			err = h.group.Protect(parts...)
		case PartsFirst:
		}
		if pass.Bytes == 0 {
			word.PutUint64(from, word.Uint64(from)-1)
			word.PutUint64(to, word.Uint64(to)+1)
		}
		for i := 0; i < pass.Bytes; i += C.LOOP_LINE {
			h.data[i]++
		}
		*counter++
		return err
	}
	for {
		switch pass.Change {
		case Protecting:
			err = h.Update(ctx, change)
		case PartsFirst:
			err = h.UpdateParts(ctx, change, parts...)
		case Grouped:
			err = h.group.Update(ctx, change)
		}
		phase := Phase(atomic.LoadUint32(current))
		tally.Passages[phase]++
		if err != nil || phase == Stop {
			return err
		}
	}
}
