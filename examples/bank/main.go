// Command bank is the README's example: it moves money between two balances that
// processes share, in the file bank.pool.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/pmlock/pmlock/locks"
)

type books struct{ Checking, Savings int64 } // lives in the pool

func main() {
	pool, err := locks.Open("bank.pool", locks.Options{DataSize: 4096}) // created if missing
	check(err)
	b, err := locks.Root[books](pool)
	check(err)
	me, err := pool.Attach("worker-1") // a restart finds its locks by this name
	check(err)

	check(me.Mutex(0).UpdateParts(context.Background(), func(locks.Grant) error {
		b.Checking -= 10 // a crash or an error here puts both back
		b.Savings += 10
		fmt.Println(b.Checking, b.Savings)
		return nil // committed, and durable
	}, locks.Part(b)))
	check(pool.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
