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

	grant, err := mu.Lock(context.Background())
	check(err)
	if grant.Interrupted { // the last critical section did not finish: repair the data here
		fmt.Printf("%q did not finish\n", grant.Previous)
	}
	counter := pool.Data()[:1]
	counter[0]++
	fmt.Println(counter[0])
	check(pool.Persist(counter))
	check(mu.Unlock())
	check(pool.Close())
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
