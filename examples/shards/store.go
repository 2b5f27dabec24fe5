package main

import (
	"context"
	"fmt"

	"github.com/pmlock/pmlock/locks"
)

const (
	shards = 16
	keys   = 64
)

// shard n is under mutex n. examples/c/shards.c has the same layout.
type shard struct {
	changes int64
	count   int64
	keys    [keys]int64
}

// store is a set of keys, each of which is in exactly one shard.
type store struct {
	shards *[shards]shard
	me     *locks.Participant
}

// move takes the last key of one shard to another. Nobody sees it in both, or in neither.
func (s store) move(ctx context.Context, from, to int) error {
	both, source, target := s.me.Group(from, to), &s.shards[from], &s.shards[to]
	return both.Update(ctx, func(locks.Grant) error {
		if from == to || source.count == 0 {
			return nil
		}
		place := &target.keys[target.count]
		if err := both.Protect(locks.Part(&source.count), locks.Part(place), locks.Part(&target.count), locks.Part(&target.changes)); err != nil {
			return err
		}
		source.count--
		*place = source.keys[source.count]
		target.count++
		target.changes++
		return nil
	})
}

// rotate makes a shard's first key its last, under that shard's mutex alone.
func (s store) rotate(ctx context.Context, n int) error {
	one := &s.shards[n]
	return s.me.Mutex(n).UpdateParts(ctx, func(locks.Grant) error {
		for i := range one.count - 1 {
			one.keys[i], one.keys[i+1] = one.keys[i+1], one.keys[i]
		}
		one.changes++
		return nil
	}, locks.Part(one))
}

func (s store) all() *locks.Group {
	var every [shards]int
	for n := range every {
		every[n] = n
	}
	return s.me.Group(every[:]...)
}

// fill deals the keys out, unless that has been done.
func (s store) fill(ctx context.Context) error {
	all := s.all()
	return all.Update(ctx, func(locks.Grant) error {
		if *s.shards != ([shards]shard{}) {
			return nil
		}
		if err := all.Protect(locks.Part(s.shards)); err != nil {
			return err
		}
		for key := range int64(keys) {
			home := &s.shards[key%shards]
			home.keys[home.count] = key
			home.count++
		}
		return nil
	})
}

// audit fails unless each key is there once. It returns how many changes have been made.
func (s store) audit(ctx context.Context) (changes int64, err error) {
	err = s.all().Update(ctx, func(locks.Grant) error {
		var found [keys]int
		for n := range s.shards {
			changes += s.shards[n].changes
			for _, key := range s.shards[n].keys[:s.shards[n].count] {
				found[key]++
			}
		}
		for key, count := range found {
			if count != 1 {
				return fmt.Errorf("key %d is there %d times", key, count)
			}
		}
		return nil
	})
	return changes, err
}
