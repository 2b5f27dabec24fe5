package locks_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/locks"
)

// transfer moves money between two balances, which are parts of pool.Data().
func transfer(ctx context.Context, mu *locks.Mutex, from, to []byte, amount uint64) error {
	return mu.Update(ctx, func(locks.Grant) error {
		if err := mu.Protect(from, to); err != nil {
			return err
		}
		le := binary.LittleEndian
		if le.Uint64(from) < amount {
			return errors.New("not enough money")
		}
		le.PutUint64(from, le.Uint64(from)-amount)
		le.PutUint64(to, le.Uint64(to)+amount)
		return nil
	})
}

// A transfer happens as a whole or not at all, with no repair code.
func Example() {
	pool, remove := scratch(locks.Options{DataSize: 4096})
	defer remove()
	me, err := pool.Attach("teller-1")
	check(err)
	checking, savings := pool.Data()[0:8], pool.Data()[8:16]
	checking[0] = 100

	for range 2 {
		err := transfer(context.Background(), me.Mutex(0), checking, savings, 70)
		fmt.Println(checking[0], savings[0], err)
	}
	// Output:
	// 30 70 <nil>
	// 30 70 not enough money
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
