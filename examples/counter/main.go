// Command counter is the README's example: it adds one to a counter that processes
// share, in the file counter.pool.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/pmlock/pmlock/locks"
)

func main() {
	pool, err := locks.Open("counter.pool", locks.Options{DataSize: 4096}) // created if missing
	check(err)
	me, err := pool.Attach("worker-1") // a stable name finds its slot again
	check(err)
	mu := me.Mutex(0)

	counter := pool.Data()[:1]
	check(mu.Update(context.Background(), func(locks.Grant) error {
		if err := mu.Protect(counter); err != nil { // a crash or an error now puts it back
			return err
		}
		counter[0]++
		fmt.Println(counter[0])
		return nil // committed, and durable
	}))
	check(pool.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
