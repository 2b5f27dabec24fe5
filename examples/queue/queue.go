package main

import (
	"context"

	"github.com/pmlock/pmlock/locks"
)

const (
	producers = 3
	perSource = 2000 // items that each producer makes
	items     = producers * perSource
	capacity  = 8
)

// state is the pool's data. Everything that a worker must remember is here, so a
// restart simply carries on.
type state struct {
	head, tail int64            // items taken so far, and put so far
	made       [producers]int64 // how many each producer has put
	ring       [capacity]int64  // the items in between
	taken      [items]int64     // how often each item was taken
}

// queue is a durable bounded queue. It has no repair code: a section that is cut
// short is rolled back before anybody sees it.
type queue struct {
	*state
	mu *locks.Mutex
}

// put adds a producer's next item, and reports whether it had one left.
func (q queue) put(ctx context.Context, producer int) (more bool, err error) {
	err = q.mu.Update(ctx, func(locks.Grant) error {
		made := &q.made[producer]
		if more = *made < perSource; !more {
			return nil
		}
		for q.tail-q.head == capacity {
			if _, err := q.mu.Wait(ctx); err != nil {
				return err
			}
		}
		place := &q.ring[q.tail%capacity]
		if err := q.mu.Protect(locks.Part(place), locks.Part(&q.tail), locks.Part(made)); err != nil {
			return err
		}
		*place = int64(producer)*perSource + *made
		q.tail++
		*made++
		return q.mu.Broadcast() // producers and consumers share the one condition
	})
	return more, err
}

// take counts the oldest item as taken, and reports whether one was left.
func (q queue) take(ctx context.Context) (more bool, err error) {
	err = q.mu.Update(ctx, func(locks.Grant) error {
		for q.head == q.tail && q.head < items {
			if _, err := q.mu.Wait(ctx); err != nil {
				return err
			}
		}
		if more = q.head < q.tail; !more {
			return nil
		}
		count := &q.taken[q.ring[q.head%capacity]]
		if err := q.mu.Protect(locks.Part(&q.head), locks.Part(count)); err != nil {
			return err
		}
		q.head++
		*count++
		return q.mu.Broadcast()
	})
	return more, err
}

// audit is what a reader sees.
type audit struct{ taken, lost, doubled int64 }

func (q queue) audit(ctx context.Context) (a audit, err error) {
	if _, err := q.mu.RLock(ctx); err != nil {
		return a, err
	}
	a.taken, a.lost = q.head, q.head
	for _, count := range &q.taken {
		a.lost -= min(count, 1)
		a.doubled += max(count-1, 0)
	}
	return a, q.mu.RUnlock()
}
