package locks

import (
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// A backup needs all mutexes at once, and does not know in which order others nest them.
// It asks in rising order. Once a wait has outlasted its patience it lets go of those that
// others wait for, which ends a deadlock. After twice as long it lets go of all, so that a
// long section on one mutex does not stop the rest. It keeps its place in the wait, takes
// the others again afterwards, and doubles its patience, so slow sections cannot starve it.
const (
	firstPatience = 25 * time.Millisecond
	holdPoll      = 5 * time.Millisecond
)

// holds is the mutexes on which a backup keeps writers out.
type holds struct {
	me       *Participant
	held     map[int]mem.ID // the dead holder that it keeps still, or 0 for a read lock
	wanted   []int
	patience time.Duration
}

func newHolds(me *Participant) *holds {
	return &holds{me: me, held: map[int]mem.ID{}, patience: firstPatience}
}

func (h *holds) has(index int) bool {
	_, held := h.held[index]
	return held
}

func (h *holds) covers(indexes iter.Seq[int]) bool {
	for index := range indexes {
		if !h.has(index) {
			return false
		}
	}
	return true
}

// take adds mutexes, and returns once it has them all at once. They stay held until the
// participant is closed. It raises its errors.
func (h *holds) take(ctx context.Context, wants func(index int) bool) {
	for index := range h.me.pool.file.Header.Mutexes {
		if wants(index) && !h.has(index) {
			h.wanted = append(h.wanted, index)
		}
	}
	for len(h.wanted) != 0 {
		index, had := h.wanted[0], len(h.held)
		h.wanted = h.wanted[1:]
		for began := time.Now(); !h.keepDead(index); {
			if h.read(ctx, index, began) {
				break
			}
		}
		if len(h.held) <= had {
			h.patience *= 2
		}
	}
}

// deadHolder returns the slot of a mutex's holder if that is dead, and otherwise 0.
func (h *holds) deadHolder(index int) mem.ID {
	p := h.me.pool
	if record, _, alive := p.holder(index, p.alive); !alive {
		return record.Holder()
	}
	return 0
}

// keepDead takes the right to drive a dead holder's request. Without that, nobody can
// re-enter, take over or roll back.
func (h *holds) keepDead(index int) bool {
	p, i := h.me.pool, h.deadHolder(index)
	if i == 0 || !sure(h.me.fd.TryLock(poolfile.Drive(i, index))) {
		return false
	}
	if h.held[index] = i; p.state.Mutex(index).Record(p.mem).Holder() != i {
		h.release(index)
		return false
	}
	return true
}

// read takes a read lock, or returns false because the holder is dead.
func (h *holds) read(ctx context.Context, index int, began time.Time) bool {
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	done := make(chan error, 1)
	go func() {
		_, err := h.me.Mutex(index).RLock(waiting)
		done <- err
	}()
	for {
		select {
		case err := <-done:
			if err != nil && waiting.Err() != nil && ctx.Err() == nil {
				return false
			}
			must(err)
			h.held[index] = 0
			return true
		case <-time.After(holdPoll):
			if h.giveWay(time.Since(began)); h.deadHolder(index) != 0 {
				stop()
			}
		}
	}
}

func (h *holds) giveWay(waited time.Duration) {
	if waited < h.patience {
		return
	}
	p := h.me.pool
	for _, index := range slices.Sorted(maps.Keys(h.held)) {
		if waited >= 2*h.patience || p.state.Mutex(index).Queue.Contended(p.mem) {
			h.release(index)
			h.wanted = append(h.wanted, index)
		}
	}
	slices.Sort(h.wanted)
}

func (h *holds) release(index int) {
	if i := h.held[index]; i != 0 {
		must(h.me.fd.Unlock(poolfile.Drive(i, index)))
	} else {
		must(h.me.Mutex(index).RUnlock())
	}
	delete(h.held, index)
}
