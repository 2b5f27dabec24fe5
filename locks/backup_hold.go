package locks

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/poolfile"
)

// A backup needs all mutexes at once, and does not know in which order others nest them.
// It asks in rising order. If it sees that those in its way are waiting for a mutex that it
// holds, it lets go of that one. That trades a mutex for one that comes earlier in the
// writers' order, which cannot go on for ever.
//
// Not every such wait shows, as when one process has two participants. So once a wait has
// outlasted its patience it lets go of all that others wait for. After twice as long it lets
// go of the rest, so that a long section on one mutex does not stop them. Its patience then
// grows with the rest of that wait, to double at most. So slow sections cannot starve it,
// and a deadlock, which is over at once, hardly makes the next one longer.
//
// Either way it keeps its place in the wait, and takes the others again afterwards.
const (
	firstPatience = 25 * time.Millisecond
	holdPoll      = 5 * time.Millisecond
)

// holds is the mutexes on which a backup keeps writers out.
type holds struct {
	me     *Participant
	held   map[int]mem.ID // the dead holder that it keeps still, or 0 for a read lock
	wanted []int
	// inner is the writers' order, as far as it has been seen. It is kept free of cycles:
	// goroutines that share a participant can seem to nest mutexes that they do not.
	inner    map[int][]int
	patience time.Duration
	gaveUp   time.Time // when the present wait last cost a mutex for lack of patience
}

func newHolds(me *Participant) *holds {
	return &holds{me: me, held: map[int]mem.ID{}, inner: map[int][]int{}, patience: firstPatience}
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
		index := h.wanted[0]
		h.wanted, h.gaveUp = h.wanted[1:], time.Time{}
		for began := time.Now(); !h.keepDead(index); {
			if h.read(ctx, index, began) {
				break
			}
		}
		if !h.gaveUp.IsZero() {
			h.patience += min(h.patience, 2*time.Since(h.gaveUp))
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
			must(cmp.Or(errors.Unwrap(err), err)) // Backup names the pool itself
			h.held[index] = 0
			return true
		case <-time.After(holdPoll):
			if h.giveWay(index, time.Since(began)); h.deadHolder(index) != 0 {
				stop()
			}
		}
	}
}

func (h *holds) giveWay(index int, waited time.Duration) {
	p, awaited := h.me.pool, reachable(index, h.awaitedInside)
	for _, other := range slices.Sorted(maps.Keys(h.held)) {
		switch {
		case awaited[other] && !reachable(other, func(n int) []int { return h.inner[n] })[index]:
			if !slices.Contains(h.inner[index], other) {
				h.inner[index] = append(h.inner[index], other)
			}
		case waited >= 2*h.patience, waited >= h.patience && p.state.Mutex(other).Queue.Contended(p.mem):
			h.gaveUp = time.Now()
		default:
			continue
		}
		h.release(other)
		h.wanted = append(h.wanted, other)
	}
	slices.Sort(h.wanted)
}

// awaitedInside returns the mutexes that the holder and the readers of one that we lack wait for.
func (h *holds) awaitedInside(index int) (awaited []int) {
	if h.has(index) {
		return nil
	}
	p, x := h.me.pool, h.me.pool.state.Mutex(index)
	var inside []mem.ID
	if i := x.Record(p.mem).Holder(); i != 0 {
		inside = append(inside, i)
	}
	for _, reader := range p.readers(index) {
		inside = append(inside, mem.ID(reader.Slot+1))
	}
	for other := range p.state.UsedMutexes(p.mem) {
		if slices.ContainsFunc(inside, func(i mem.ID) bool { return p.waits(i, other) }) {
			awaited = append(awaited, other)
		}
	}
	return awaited
}

// reachable returns start, and all that next leads to from there.
func reachable(start int, next func(int) []int) map[int]bool {
	seen := map[int]bool{start: true}
	for queue := []int{start}; len(queue) != 0; queue = queue[1:] {
		for _, n := range next(queue[0]) {
			if !seen[n] {
				seen[n], queue = true, append(queue, n)
			}
		}
	}
	return seen
}

func (h *holds) release(index int) {
	if i := h.held[index]; i != 0 {
		must(h.me.fd.Unlock(poolfile.Drive(i, index)))
	} else {
		must(h.me.Mutex(index).RUnlock())
	}
	delete(h.held, index)
}
