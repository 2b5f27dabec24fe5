package locks_test

import (
	"context"
	"errors"

	"github.com/pmlock/pmlock/locks"
)

// bank lives in the pool.
type bank struct{ Balances [8]int64 }

// start is how a process begins. It calls pool.Close when it has finished.
func start(ctx context.Context, path, name string) (*locks.Pool, *locks.Participant, *bank, error) {
	pool, err := locks.Open(path, locks.Options{DataSize: 4096, Mutexes: 8}) // created if missing
	if err != nil {
		return nil, nil, nil, err
	}
	b, err := locks.Root[bank](pool)
	var me *locks.Participant
	if err == nil {
		me, err = pool.AttachContext(ctx, name)
	}
	if err == nil {
		err = reenter(ctx, me)
	}
	if err != nil {
		return nil, nil, nil, errors.Join(err, pool.Close())
	}
	return pool, me, b, nil
}

// reenter comes first after attaching, since others wait for what this name died holding.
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

// transfer moves money between two accounts under one mutex.
func transfer(ctx context.Context, mu *locks.Mutex, b *bank, from, to int, amount int64) error {
	source, target := &b.Balances[from], &b.Balances[to]
	return mu.UpdateParts(ctx, func(locks.Grant) error {
		if *source < amount {
			return errNoMoney
		}
		*source -= amount
		*target += amount
		return nil
	}, locks.Part(source), locks.Part(target))
}

var errNoMoney = errors.New("not enough money")

// chargeFees takes 1 from each account that has money, and pays it to account 0.
func chargeFees(ctx context.Context, mu *locks.Mutex, b *bank) error {
	return mu.Update(ctx, func(locks.Grant) error {
		for n := range b.Balances {
			if b.Balances[n] <= 0 {
				continue
			}
			if err := mu.Protect(locks.Part(&b.Balances[n]), locks.Part(&b.Balances[0])); err != nil {
				return err
			}
			b.Balances[n]--
			b.Balances[0]++
		}
		return nil
	})
}

// swap exchanges two balances.
func swap(ctx context.Context, mu *locks.Mutex, b *bank, i, j int) (err error) {
	if _, err := mu.Lock(ctx); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, mu.Unlock()) }() // commits, unless there is a panic
	if err := mu.Protect(locks.Part(b)); err != nil {
		return err
	}
	b.Balances[i], b.Balances[j] = b.Balances[j], b.Balances[i]
	return nil
}

// transferAcross is for a bank in which account n is under mutex n.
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

// total adds up the balances, beside other readers.
func total(ctx context.Context, mu *locks.Mutex, b *bank) (sum int64, err error) {
	if _, err := mu.RLock(ctx); err != nil {
		return 0, err
	}
	for _, balance := range &b.Balances {
		sum += balance
	}
	return sum, mu.RUnlock()
}

// transferWhenPaid waits until the source has the money.
func transferWhenPaid(ctx context.Context, mu *locks.Mutex, b *bank, from, to int, amount int64) error {
	source, target := &b.Balances[from], &b.Balances[to]
	return mu.UpdateParts(ctx, func(locks.Grant) error {
		for *source < amount {
			if _, err := mu.Wait(ctx); err != nil {
				return err // the mutex is not held
			}
		}
		*source -= amount
		*target += amount
		return mu.Broadcast() // somebody may be waiting for the target
	}, locks.Part(source), locks.Part(target))
}
