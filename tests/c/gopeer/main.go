// Command gopeer is the Go process in the C library's kill test.
//
//	gopeer POOL NAME MUTEX|transfer
package main

import (
	"log"
	"os"

	"github.com/pmlock/pmlock/locks"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: gopeer POOL NAME MUTEX|transfer")
	}
	pool := must(locks.Open(os.Args[1], locks.Options{MustExist: true}))
	if os.Args[3] == "transfer" {
		transfer(pool, os.Args[2])
	}
	work(pool, os.Args[2], os.Args[3])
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
