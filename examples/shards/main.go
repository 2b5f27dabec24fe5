// Command shards moves keys between the shards of a store while its workers are killed at
// random, and shows that no key is lost or doubled. store.go is the store. Half of the
// workers have names. Given the program of examples/c/shards.c, it runs half of them in C.
//
//	go run ./examples/shards /dev/shm/shards.pool [C-WORKER]
package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"

	"github.com/pmlock/pmlock/examples/internal/workers"
	"github.com/pmlock/pmlock/locks"
)

const audits = 300

func main() {
	var err error
	switch args := os.Args[1:]; {
	case len(args) == 3 && args[0] == "work":
		err = work(args[1], args[2])
	case len(args) == 1:
		err = supervise(args[0], []string{os.Args[0], "work"})
	case len(args) == 2:
		err = supervise(args[0], args[1:2])
	default:
		err = errors.New("usage: shards POOL [C-WORKER]")
	}
	if err != nil {
		log.Fatal(err)
	}
}

func open(path, name string) (s store, err error) {
	size := binary.Size([shards]shard{})
	pool, err := locks.Open(path, locks.Options{Mutexes: shards, DataSize: size, JournalSize: size})
	if err != nil {
		return s, err
	}
	if s.shards, err = locks.Root[[shards]shard](pool); err != nil {
		return s, err
	}
	if s.me, err = pool.Attach(name); err != nil {
		return s, err
	}
	// Others wait for what this name died holding. Its changes are back already.
	for _, index := range s.me.Interrupted() {
		if err := s.me.Mutex(index).Update(context.Background(), func(locks.Grant) error { return nil }); err != nil {
			return s, err
		}
	}
	return s, nil
}

// work is the life of a worker.
func work(path, name string) error {
	s, err := open(path, name)
	for err == nil {
		if err = s.move(context.Background(), rand.IntN(shards), rand.IntN(shards)); err == nil {
			err = s.rotate(context.Background(), rand.IntN(shards))
		}
	}
	return err
}

// supervise runs two workers by its own program and two by the other, and audits the store between kills.
func supervise(path string, other []string) error {
	s, err := open(path, "")
	if err != nil {
		return err
	}
	self, names := []string{os.Args[0], "work"}, []string{"first", "second"}
	for _, name := range names { // which an earlier run may have left as holders
		restart, err := open(path, name)
		if err != nil {
			return err
		}
		if err := restart.me.Close(); err != nil {
			return err
		}
	}
	if err := s.fill(context.Background()); err != nil {
		return err
	}
	var commands [][]string
	for n, program := range [][]string{self, other} {
		for _, name := range []string{names[n], ""} {
			commands = append(commands, append(program[:len(program):len(program)], path, name))
		}
	}
	left, last := audits, int64(0)
	kills, err := workers.Torment(commands, func() (int64, bool, error) {
		changes, err := s.audit(context.Background())
		if changes != last {
			left, last = left-1, changes
		}
		return changes, left == 0, err
	})
	if err == nil {
		fmt.Printf("%d changes through %d kills: no key lost, none doubled\n", last, kills)
	}
	return err
}
