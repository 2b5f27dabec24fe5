package main

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"strconv"
	"time"

	"github.com/pmlock/pmlock/locks"
)

// timeRounds reads a number of pairs from each line of input, locks and unlocks
// that often, and prints the nanoseconds per pair.
func timeRounds(pool *locks.Pool) {
	mu, ctx := must(pool.Attach("go")).Mutex(0), context.Background()
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		pairs := must(strconv.Atoi(lines.Text()))
		start := time.Now()
		for range pairs {
			_, err := mu.Lock(ctx)
			check(err)
			check(mu.Unlock())
		}
		fmt.Println(float64(time.Since(start).Nanoseconds()) / float64(pairs))
	}
}
