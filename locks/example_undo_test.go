package locks_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/locks"
)

// The data area: a balance for each of two accounts, a copy of both, and a flag.
const balances, undo, undoValid = 0, 16, 32

func transferByHand(ctx context.Context, pool *locks.Pool, mu *locks.Mutex, amount uint64) error {
	grant, err := mu.Lock(ctx)
	if err != nil {
		return err
	}
	data := pool.Data()
	write := func(at int, b []byte) { // each write is durable before the next begins
		if err == nil {
			copy(data[at:], b)
			err = pool.Persist(data[at : at+len(b)])
		}
	}
	if grant.Interrupted && data[undoValid] == 1 {
		write(balances, data[undo:undo+16])
		write(undoValid, []byte{0})
	}

	le := binary.LittleEndian
	from, to := le.Uint64(data[balances:]), le.Uint64(data[balances+8:])
	write(undo, data[balances:balances+16])
	write(undoValid, []byte{1})
	write(balances, le.AppendUint64(le.AppendUint64(nil, from-amount), to+amount))
	write(undoValid, []byte{0}) // the transfer takes effect here

	if err != nil {
		return errors.Join(err, mu.Abandon()) // the next holder repairs it
	}
	return mu.Unlock()
}

// Without a journal, an undo record of your own makes a critical section recoverable.
func Example_undo() {
	pool, remove := scratch(locks.Options{DataSize: 64})
	defer remove()
	data := pool.Data()

	// This teller dies with 30 taken from one account and not yet in the other.
	teller, err := pool.Attach("")
	check(err)
	_, err = teller.Mutex(0).Lock(context.Background())
	check(err)
	data[undo], data[undoValid], data[balances] = 100, 1, 70
	check(teller.Close())

	teller, err = pool.Attach("")
	check(err)
	check(transferByHand(context.Background(), pool, teller.Mutex(0), 5))
	fmt.Println(data[balances], data[balances+8])
	// Output: 95 5
}
