package locks_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/pmlock/pmlock/locks"
)

func attached(pool *locks.Pool, name string) *locks.Mutex {
	me, err := pool.Attach(name)
	check(err)
	return me.Mutex(0)
}

// Readers share the mutex, and keep writers out.
func ExampleMutex_RLock() {
	pool, done := scratch(locks.Options{})
	defer done()
	reader, writer := attached(pool, "reader"), attached(pool, "writer")

	_, err := reader.RLock(context.Background())
	check(err)
	_, err = writer.TryLock()
	fmt.Println("a writer is refused:", errors.Is(err, locks.ErrBusy))
	check(reader.RUnlock())
	// Output: a writer is refused: true
}

func ExampleMutex_TryRLock() {
	pool, done := scratch(locks.Options{})
	defer done()
	for _, name := range []string{"a", "b"} {
		if _, err := attached(pool, name).TryRLock(); err == nil {
			fmt.Println(name, "reads")
		}
	}
	// Output:
	// a reads
	// b reads
}

// Each hold in shared mode needs its own RUnlock.
func ExampleMutex_RUnlock() {
	pool, done := scratch(locks.Options{})
	defer done()
	mu := attached(pool, "reader")
	_, err := mu.RLock(context.Background())
	check(err)
	fmt.Println(mu.RUnlock(), errors.Is(mu.RUnlock(), locks.ErrNotHeld))
	// Output: <nil> true
}

// awaitFlag returns once the first byte of the data is set.
func awaitFlag(pool *locks.Pool, mu *locks.Mutex) {
	ctx := context.Background()
	_, err := mu.Lock(ctx)
	for err == nil && pool.Data()[0] == 0 {
		_, err = mu.Wait(ctx)
	}
	check(err)
	check(mu.Unlock())
}

// setFlag sets that byte, and then calls wake.
func setFlag(pool *locks.Pool, mu *locks.Mutex, wake func() error) {
	check(mu.Update(context.Background(), func(locks.Grant) error {
		if err := mu.Protect(pool.Data()[:1]); err != nil {
			return err
		}
		pool.Data()[0] = 1
		return wake()
	}))
}

// Wait belongs in a loop. After an error the mutex is not held.
func ExampleMutex_Wait() {
	pool, done := scratch(locks.Options{DataSize: 8})
	defer done()
	mu := attached(pool, "consumer")
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Millisecond)
	defer cancel()

	_, err := mu.Lock(ctx)
	for err == nil && pool.Data()[0] == 0 {
		_, err = mu.Wait(ctx)
	}
	if err != nil {
		fmt.Println("nothing came:", errors.Is(err, context.DeadlineExceeded))
		return
	}
	check(mu.Unlock())
	// Output: nothing came: true
}

func ExampleMutex_Signal() {
	pool, done := scratch(locks.Options{DataSize: 8})
	defer done()
	woken := make(chan string)
	go func() {
		awaitFlag(pool, attached(pool, "consumer"))
		woken <- "consumer"
	}()

	mu := attached(pool, "producer")
	setFlag(pool, mu, mu.Signal)
	fmt.Println(<-woken, "goes on")
	// Output: consumer goes on
}

func ExampleMutex_Broadcast() {
	pool, done := scratch(locks.Options{DataSize: 8})
	defer done()
	woken := make(chan string)
	for _, name := range []string{"a", "b"} {
		go func() {
			awaitFlag(pool, attached(pool, name))
			woken <- name
		}()
	}

	mu := attached(pool, "starter")
	setFlag(pool, mu, mu.Broadcast)
	fmt.Println(<-woken)
	fmt.Println(<-woken)
	// Unordered output:
	// a
	// b
}

func ExampleOpenContext() {
	dir, err := os.MkdirTemp("", "pmlock-example")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	pool, err := locks.OpenContext(ctx, filepath.Join(dir, "jobs.pool"), locks.Options{DataSize: 64})
	check(err)
	fmt.Println(len(pool.Data()))
	check(pool.Close())
	// Output: 64
}

// A restart can wait for its predecessor to go.
func ExamplePool_AttachContext() {
	pool, done := scratch(locks.Options{})
	defer done()
	old, err := pool.Attach("worker")
	check(err)
	go func() { check(old.Close()) }()

	_, err = pool.AttachContext(context.Background(), "worker")
	fmt.Println(err)
	// Output: <nil>
}
