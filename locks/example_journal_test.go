package locks_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/locks"
)

// A transfer happens as a whole or not at all, with no repair code.
func Example() {
	pool, remove := scratch(locks.Options{DataSize: 4096})
	defer remove()
	me, err := pool.Attach("teller-1")
	check(err)
	b, err := locks.Root[bank](pool)
	check(err)
	b.Balances[0] = 100

	for range 2 {
		err := transfer(context.Background(), me.Mutex(0), b, 0, 1, 70)
		fmt.Println(b.Balances[:2], err)
	}
	// Output:
	// [30 70] <nil>
	// [30 70] not enough money
}

// One section and one commit span the mutexes of both accounts.
func ExampleGroup() {
	pool, remove := scratch(locks.Options{DataSize: 4096, Mutexes: 8})
	defer remove()
	me, err := pool.Attach("teller-1")
	check(err)
	b, err := locks.Root[bank](pool)
	check(err)

	check(transferAcross(context.Background(), me, b, 2, 0, 5))
	fmt.Println(b.Balances[:3])
	// Output: [5 0 -5]
}

// An error from the function puts back what it protected.
func ExampleMutex_Update() {
	pool, remove := scratch(locks.Options{DataSize: 4096})
	defer remove()
	me, err := pool.Attach("")
	check(err)
	mu, title := me.Mutex(0), pool.Data()[:5]
	copy(title, "draft")

	err = mu.Update(context.Background(), func(locks.Grant) error {
		if err := mu.Protect(title); err != nil {
			return err
		}
		copy(title, "final")
		return errors.New("not approved")
	})
	fmt.Printf("%v: %s\n", err, title)
	// Output: not approved: draft
}

// The next holder finds a dead holder's protected parts as they were.
func ExampleMutex_Protect() {
	pool, remove := scratch(locks.Options{DataSize: 4096})
	defer remove()
	title := pool.Data()[:5]
	copy(title, "draft")

	editor, err := pool.Attach("")
	check(err)
	_, err = editor.Mutex(0).Lock(context.Background())
	check(err)
	check(editor.Mutex(0).Protect(title))
	copy(title, "fin")
	check(editor.Close()) // closing while holding counts as dying there

	reader, err := pool.Attach("")
	check(err)
	grant, err := reader.Mutex(0).Lock(context.Background())
	check(err)
	fmt.Printf("%s, interrupted %v, rolled back %v\n", title, grant.Interrupted, grant.RolledBack)
	check(reader.Mutex(0).Unlock())
	// Output: draft, interrupted true, rolled back true
}
