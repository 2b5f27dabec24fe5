// Command queue runs producers and consumers over a durable bounded queue, kills them
// at random, and shows that no item is lost or doubled. queue.go is the queue.
//
//	go run ./examples/queue /dev/shm/queue.pool
package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"

	"github.com/pmlock/pmlock/examples/internal/workers"
	"github.com/pmlock/pmlock/locks"
)

const consumers = 3

func main() {
	var err error
	switch len(os.Args) {
	case 2:
		err = supervise(os.Args[1])
	case 3:
		err = work(os.Args[1], os.Args[2])
	default:
		err = errors.New("usage: queue POOL")
	}
	if err != nil {
		log.Fatal(err)
	}
}

func open(path string) (queue, error) {
	pool, err := locks.Open(path, locks.Options{DataSize: binary.Size(state{})})
	if err != nil {
		return queue{}, err
	}
	me, err := pool.Attach("") // anonymous, so others take over as soon as it dies
	if err != nil {
		return queue{}, err
	}
	s, err := locks.Root[state](pool)
	return queue{state: s, mu: me.Mutex(0)}, err
}

// work is the life of a worker. The first few numbers are producers.
func work(path, number string) error {
	n, err := strconv.Atoi(number)
	if err != nil {
		return err
	}
	q, err := open(path)
	for more := true; more && err == nil; {
		if n < producers {
			more, err = q.put(context.Background(), n)
		} else {
			more, err = q.take(context.Background())
		}
	}
	return err
}

// supervise kills and restarts a worker every few milliseconds, until all items are through.
func supervise(path string) error {
	q, err := open(path)
	if err != nil {
		return err
	}
	if a, err := q.audit(context.Background()); err == nil && a.taken == items {
		return fmt.Errorf("all items have been through %q already; remove it to start again", path)
	}
	var commands [][]string
	for n := range producers + consumers {
		commands = append(commands, []string{os.Args[0], path, strconv.Itoa(n)})
	}
	kills, err := workers.Torment(commands, func() (int64, bool, error) {
		a, err := q.audit(context.Background())
		if err == nil && (a.lost != 0 || a.doubled != 0) {
			err = fmt.Errorf("%d items were lost and %d doubled", a.lost, a.doubled)
		}
		return a.taken, a.taken == items, err
	})
	if err == nil {
		fmt.Printf("%d items through %d kills: none lost, none doubled\n", items, kills)
	}
	return err
}
