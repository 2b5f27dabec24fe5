package locks_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/locks"
)

// bank lives in the pool.
type bank struct{ Balances [64]int64 }

// transfer moves money between two accounts under one mutex.
func transfer(ctx context.Context, mu *locks.Mutex, b *bank, from, to int, amount int64) error {
	source, target := &b.Balances[from], &b.Balances[to]
	return mu.UpdateParts(ctx, func(locks.Grant) error {
		if *source < amount {
			return errors.New("not enough money")
		}
		*source -= amount
		*target += amount
		return nil
	}, locks.Part(source), locks.Part(target))
}

// transferAcross does the same where account n is under mutex n.
func transferAcross(ctx context.Context, me *locks.Participant, b *bank, from, to int, amount int64) error {
	both := me.Group(from, to)
	return both.Update(ctx, func(locks.Grant) error {
		if err := both.Protect(locks.Part(&b.Balances[from]), locks.Part(&b.Balances[to])); err != nil {
			return err
		}
		b.Balances[from] -= amount
		b.Balances[to] += amount
		return nil
	})
}

// reenter comes first after Attach. Others wait for what this name died holding.
func reenter(ctx context.Context, me *locks.Participant) error {
	for _, index := range me.Interrupted() {
		err := me.Mutex(index).Update(ctx, func(locks.Grant) error {
			return nil // protected parts are back already; repair anything else here
		})
		if err != nil {
			return err
		}
	}
	return nil
}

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
	pool, remove := scratch(locks.Options{DataSize: 4096, Mutexes: 64})
	defer remove()
	me, err := pool.Attach("teller-1")
	check(err)
	check(reenter(context.Background(), me))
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
