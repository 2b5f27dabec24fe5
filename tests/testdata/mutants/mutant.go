package main

import (
	"fmt"
	"os"
	"sync/atomic"
)

// The test of the examples adds this file to each, and rewrites its calls to use these.

func isMutant(name string) bool { return os.Getenv("MUTANT") == name }

var partsPassed atomic.Int64

// unlessMutant takes a part out of its call: always, or the nth time that any is passed.
func unlessMutant[T ~[]E, E any](name string, part T) T {
	if isMutant(fmt.Sprint("time ", partsPassed.Add(1))) || isMutant(name) {
		return nil
	}
	return part
}

// asCheck runs an example's check in place of the example, if that is asked for. It is
// given the pool and how many sections of mutex 0 had returned. It creates a missing pool.
func asCheck(check func(path string, returned int) error) {
	var returned int
	if _, err := fmt.Sscan(os.Getenv("PMLOCK_RETURNED"), &returned); err != nil {
		return
	}
	if err := check(os.Getenv("PMLOCK_POOL"), returned); err != nil {
		fmt.Println(err)
		os.Exit(1)
	}
	os.Exit(0)
}
