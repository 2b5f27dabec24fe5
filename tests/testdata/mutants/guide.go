package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"

	"github.com/pmlock/pmlock/locks"
)

// This runs the guide's transferByHand.

func open(path string) (*locks.Pool, *locks.Mutex) {
	pool, err := locks.Open(path, locks.Options{DataSize: 320})
	if err != nil {
		log.Fatal(err)
	}
	me, err := pool.Attach("")
	if err != nil {
		log.Fatal(err)
	}
	return pool, me.Mutex(0)
}

func main() {
	ctx := context.Background()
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
	if err := errors.Join(err, lockErr, mu.Abandon(), transferByHand(ctx, pool, mu, 5)); err != nil {
		log.Fatal(err)
	}
}
