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

// transfer is the twin of transfer in kill_test.c.
func transfer(pool *locks.Pool, name string) {
	const accounts, stride = 4, 64
	mu := must(pool.Attach(name)).Mutex(0)
	account := func(n uint64) []byte { return pool.Data()[n%accounts*stride:][:8] }
	load, store := binary.NativeEndian.Uint64, binary.NativeEndian.PutUint64
	for n := uint64(0); ; n++ {
		reads, lock := n%3 == 2, mu.Lock
		if reads {
			lock = mu.RLock
		}
		grant := must(lock(context.Background()))
		if load(account(0))+load(account(1))+load(account(2))+load(account(3)) != 0 {
			os.Exit(violation)
		}
		if n == 0 {
			fmt.Print(map[bool]string{false: ".", true: "r"}[grant.Interrupted])
		}
		if reads {
			check(mu.RUnlock())
			continue
		}
		from, to := account(n), account(n+1)
		check(mu.Protect(from))
		store(from, load(from)-n)
		check(mu.Protect(to))
		store(to, load(to)+n)
		check(mu.Unlock())
	}
}
