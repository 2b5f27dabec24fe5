package locks_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/pmlock/pmlock/locks"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// scratch opens a pool in a temporary directory, and returns how to remove it.
func scratch(options locks.Options) (*locks.Pool, func()) {
	dir, err := os.MkdirTemp("", "pmlock-example")
	check(err)
	pool, err := locks.Open(filepath.Join(dir, "bank.pool"), options)
	check(err)
	return pool, func() { check(errors.Join(pool.Close(), os.RemoveAll(dir))) }
}

// A holder that dies gets its critical section back, and is told so.
func ExampleParticipant_Interrupted() {
	pool, remove := scratch(locks.Options{DataSize: 4096})
	defer remove()

	me, err := pool.Attach("teller-1")
	check(err)
	_, err = me.Mutex(0).Lock(context.Background())
	check(err)
	check(me.Close()) // closing while holding counts as dying there

	me, err = pool.Attach("teller-1")
	check(err)
	fmt.Println("to repair:", me.Interrupted())
	grant, err := me.Mutex(0).Lock(context.Background())
	check(err)
	fmt.Printf("%+v\n", grant)

	copy(pool.Data(), "repaired")
	check(pool.Persist(pool.Data()[:8]))
	check(me.Mutex(0).Unlock())
	// Output:
	// to repair: [0]
	// {Interrupted:true RolledBack:false Previous:teller-1 Sequence:1}
}

// An anonymous holder cannot come back, so the next caller takes over at once.
func ExampleMutex_TryLock() {
	pool, remove := scratch(locks.Options{})
	defer remove()
	first, err := pool.Attach("")
	check(err)
	second, err := pool.Attach("")
	check(err)

	_, err = first.Mutex(0).TryLock()
	check(err)
	_, err = second.Mutex(0).TryLock()
	fmt.Println("busy:", errors.Is(err, locks.ErrBusy))

	check(first.Close())
	grant, err := second.Mutex(0).TryLock()
	check(err)
	fmt.Println("interrupted:", grant.Interrupted)
	// Output:
	// busy: true
	// interrupted: true
}

// Abandon passes an unfinished section on to the next holder.
func ExampleMutex_Abandon() {
	pool, remove := scratch(locks.Options{})
	defer remove()
	me, err := pool.Attach("importer")
	check(err)
	_, err = me.Mutex(0).Lock(context.Background())
	check(err)
	check(me.Mutex(0).Abandon())

	status, err := pool.Status()
	check(err)
	fmt.Println(status.Mutexes[0].Interrupted, status.Mutexes[0].Previous)
	// Output: true importer
}

// Even an anonymous holder can be traced to its process.
func ExampleParticipantStatus_Process() {
	pool, remove := scratch(locks.Options{})
	defer remove()
	me, err := pool.Attach("")
	check(err)
	_, err = me.Mutex(0).Lock(context.Background())
	check(err)

	status, err := pool.Status()
	check(err)
	holder := status.Mutexes[0].Holder
	log.Print("held by ", holder.Process()) // pid 4242, attached since ...
	fmt.Println(holder.PID == os.Getpid())
	// Output: true
}
