package main

import (
	"context"
	"encoding/binary"

	"github.com/pmlock/pmlock/locks"
)

const (
	producers = 3
	perSource = 2000 // items that each producer makes
	capacity  = 8
)

// The data area, in 8-byte cells. Everything that a worker must remember is here,
// so a restart simply carries on.
const (
	head   = iota             // items taken so far
	tail                      // items put so far
	made                      // for each producer, how many it has put
	ring   = made + producers // the items in between
	ledger = ring + capacity  // for each item, how often it was taken
	cells  = ledger + producers*perSource
)

// queue is a durable bounded queue. It has no repair code: a section that is cut
// short is rolled back before anybody sees it.
type queue struct {
	data []byte
	mu   *locks.Mutex
}

func (q queue) cell(n int) []byte { return q.data[8*n:][:8] }
func (q queue) get(n int) int     { return int(binary.LittleEndian.Uint64(q.cell(n))) }
func (q queue) set(n, v int)      { binary.LittleEndian.PutUint64(q.cell(n), uint64(v)) }

// put adds a producer's next item, and reports whether it had one left.
func (q queue) put(ctx context.Context, producer int) (more bool, err error) {
	err = q.mu.Update(ctx, func(locks.Grant) error {
		if more = q.get(made+producer) < perSource; !more {
			return nil
		}
		for q.get(tail)-q.get(head) == capacity {
			if _, err := q.mu.Wait(ctx); err != nil {
				return err
			}
		}
		count, at := q.get(made+producer), ring+q.get(tail)%capacity
		if err := q.mu.Protect(q.cell(at), q.cell(tail), q.cell(made+producer)); err != nil {
			return err
		}
		q.set(at, producer*perSource+count)
		q.set(tail, q.get(tail)+1)
		q.set(made+producer, count+1)
		return q.mu.Broadcast() // producers and consumers share the one condition
	})
	return more, err
}

// take moves the oldest item to the ledger, and reports whether one was left.
func (q queue) take(ctx context.Context) (more bool, err error) {
	err = q.mu.Update(ctx, func(locks.Grant) error {
		for q.get(head) == q.get(tail) && q.get(head) < producers*perSource {
			if _, err := q.mu.Wait(ctx); err != nil {
				return err
			}
		}
		if more = q.get(head) < q.get(tail); !more {
			return nil
		}
		entry := ledger + q.get(ring+q.get(head)%capacity)
		if err := q.mu.Protect(q.cell(head), q.cell(entry)); err != nil {
			return err
		}
		q.set(head, q.get(head)+1)
		q.set(entry, q.get(entry)+1)
		return q.mu.Broadcast()
	})
	return more, err
}

// audit is what a reader sees.
type audit struct{ taken, lost, doubled int }

func (q queue) audit(ctx context.Context) (a audit, err error) {
	if _, err := q.mu.RLock(ctx); err != nil {
		return a, err
	}
	a.taken = q.get(head)
	once := 0
	for item := range producers * perSource {
		once += min(q.get(ledger+item), 1)
		a.doubled += max(q.get(ledger+item)-1, 0)
	}
	a.lost = a.taken - once
	return a, q.mu.RUnlock()
}
