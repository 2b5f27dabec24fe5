package main

import (
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/locks"
)

const violation = 3 // exit code

// work is the twin of work in kill_test.c.
func work(pool *locks.Pool, name, index string) {
	id := must(strconv.ParseUint(name, 10, 64))
	mu := must(pool.Attach(name)).Mutex(must(strconv.Atoi(index)))
	inside, sequence := pool.Data()[:8], pool.Data()[8:16]
	load, store := binary.NativeEndian.Uint64, binary.NativeEndian.PutUint64
	for first := true; ; first = false {
		grant := must(mu.Lock(context.Background()))
		legal, report := load(inside) == 0 && grant.Sequence > load(sequence), "."
		if grant.Interrupted {
			legal, report = first && grant.Previous == name && (load(inside) == 0 || load(inside) == id), "r"
		}
		if !legal {
			os.Exit(violation)
		}
		store(inside, id)
		store(sequence, grant.Sequence)
		if first {
			fmt.Print(report)
		}
		_ = unix.Nanosleep(&unix.Timespec{Nsec: 100_000}, nil) // a shorter stay does no harm
		if load(inside) != id {
			os.Exit(violation)
		}
		store(inside, 0)
		check(mu.Unlock())
	}
}
