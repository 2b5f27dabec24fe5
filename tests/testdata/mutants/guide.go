package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"

	"github.com/pmlock/pmlock/locks"
)

// This runs the guide's transferByHand, or with the argument "journal" its recipes that protect.

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func attach(path string) (*locks.Pool, *locks.Participant) {
	pool, err := locks.Open(path, locks.Options{Slots: 4, Mutexes: 4, DataSize: 512})
	check(err)
	me, err := pool.Attach("")
	check(err)
	return pool, me
}

func open(path string) (*locks.Pool, *locks.Mutex) {
	pool, me := attach(path)
	return pool, me.Mutex(0)
}

// withJournal runs each recipe once. The flag is account 0.
func withJournal(ctx context.Context) {
	pool, me := attach(os.Getenv("PMLOCK_POOL"))
	b, err := locks.Root[bank](pool)
	check(err)
	asCheck(func(_ string, returned int) error {
		return me.Group(0, 1, 2).Update(ctx, func(locks.Grant) error {
			steps := [][8]int64{{}, {0, -10, 10}, {0, -10, 7, 3}, {2, -10, 6, 2}, {2, -10, 2, 6}, {2, -9, 2, 5}, {1, -9, 2, 5}}
			if slices.Index(steps, b.Balances) < returned+min(returned, 1) { // the first step is under other mutexes
				return fmt.Errorf("the balances are %d after %d sections", b.Balances, returned)
			}
			return nil
		})
	})
	mu := me.Mutex(0)
	check(errors.Join(transferAcross(ctx, me, b, 1, 2, 10), transfer(ctx, mu, b, 2, 3, 3), chargeFees(ctx, mu, b),
		swap(ctx, mu, b, 2, 3), transferWhenPaid(ctx, mu, b, 3, 1, 1)))
	setFlag(pool, mu, mu.Signal)
}

func main() {
	ctx := context.Background()
	if os.Args[len(os.Args)-1] == "journal" {
		withJournal(ctx)
		return
	}
	asCheck(func(path string, returned int) error {
		pool, mu := open(path)
		err := transferByHand(ctx, pool, mu, 0) // which repairs
		from, to := binary.LittleEndian.Uint64(pool.Data()[balances:]), binary.LittleEndian.Uint64(pool.Data()[balances+8:])
		if from+to != 0 || to%5 != 0 || to < 5*uint64(returned) {
			err = fmt.Errorf("the balances are %d and %d after %d transfers", int64(from), int64(to), returned)
		}
		return err
	})

	// Two transfers, one that stops half way with its undo record durable, and one that repairs it.
	pool, mu := open(os.Args[1])
	data := pool.Data()
	err := errors.Join(transferByHand(ctx, pool, mu, 5), transferByHand(ctx, pool, mu, 5))
	_, lockErr := mu.Lock(ctx)
	for _, store := range []func(){
		func() { copy(data[undo:], data[balances:balances+16]) }, func() { data[undoValid] = 1 }, func() { data[balances] -= 3 },
	} {
		store()
		err = errors.Join(err, pool.Persist(data))
	}
	check(errors.Join(err, lockErr, mu.Abandon(), transferByHand(ctx, pool, mu, 5)))
}
