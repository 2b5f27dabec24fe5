// Command gopeer is the Go process in the C library's kill test and benchmark.
//
//	gopeer work POOL NAME MUTEX
//	gopeer time POOL
package main

import (
	"log"
	"os"

	"github.com/pmlock/pmlock/locks"
)

func main() {
	if len(os.Args) < 3 {
		log.Fatal("usage: gopeer work POOL NAME MUTEX | gopeer time POOL")
	}
	pool := must(locks.Open(os.Args[2], locks.Options{MustExist: true}))
	switch mode, args := os.Args[1], os.Args[3:]; {
	case mode == "work" && len(args) == 2:
		work(pool, args[0], args[1])
	case mode == "time" && len(args) == 0:
		timeRounds(pool)
	default:
		log.Fatalf("no such mode and arguments: %q", os.Args[1:])
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
