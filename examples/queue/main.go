// Command queue runs producers and consumers over a durable bounded queue, kills them
// at random, and shows that no item is lost or doubled. queue.go is the queue.
//
//	go run ./examples/queue /dev/shm/queue.pool
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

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
	pool, err := locks.Open(path, locks.Options{DataSize: 8 * cells})
	if err != nil {
		return queue{}, err
	}
	me, err := pool.Attach("") // anonymous, so others take over as soon as it dies
	if err != nil {
		return queue{}, err
	}
	return queue{data: pool.Data(), mu: me.Mutex(0)}, nil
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
	if a, err := q.audit(context.Background()); err == nil && a.taken == producers*perSource {
		return fmt.Errorf("all items have been through %q already; remove it to start again", path)
	}
	workers := make([]*exec.Cmd, producers+consumers)
	restart := func(n int) error {
		stop(workers[n])
		workers[n] = exec.Command(os.Args[0], path, strconv.Itoa(n))
		workers[n].Stderr, workers[n].SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		return workers[n].Start()
	}
	for n := range workers {
		defer func() { stop(workers[n]) }()
		if err := restart(n); err != nil {
			return err
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for kills, last := 0, (audit{}); ; {
		a, err := q.audit(context.Background())
		switch {
		case err != nil:
			return err
		case a.lost != 0 || a.doubled != 0:
			return fmt.Errorf("%d items were lost and %d doubled", a.lost, a.doubled)
		case a.taken == producers*perSource:
			fmt.Printf("%d items through %d kills: none lost, none doubled\n", a.taken, kills)
			return nil
		}
		time.Sleep(time.Duration(random.IntN(4000)) * time.Microsecond)
		if a == last { // on a slow machine no worker would live to do anything
			continue
		}
		if err := restart(random.IntN(len(workers))); err != nil {
			return err
		}
		kills, last = kills+1, a
	}
}

func stop(worker *exec.Cmd) {
	if worker != nil && worker.Process != nil {
		_ = worker.Process.Kill() // it may have finished
		_ = worker.Wait()
	}
}
