package demo

import (
	"sync/atomic"

	"github.com/pmlock/pmlock/locks"
)

const (
	// Accounts is the number of accounts in a Bank.
	Accounts = 16
	// Capital is what a Bank's accounts add up to, between transfers.
	Capital = Accounts * opening

	opening = 1000
)

// Bank is accounts in shared memory. They are atomic only so that the compiler
// keeps each store where it is: excluding others is the lock's job.
type Bank struct{ accounts [Accounts]atomic.Int64 }

// Reset gives each account its opening balance.
func (b *Bank) Reset() {
	for i := range b.accounts {
		b.accounts[i].Store(opening)
	}
}

// Transfer moves an amount from one account to another. Overdrafts are allowed.
// One call could protect both accounts. Two leave more time for a kill to land
// while the money is in neither.
func (b *Bank) Transfer(protect func(...[]byte) error, from, to int, amount int64) error {
	if err := protect(locks.Part(&b.accounts[from])); err != nil {
		return err
	}
	b.accounts[from].Add(-amount)
	if err := protect(locks.Part(&b.accounts[to])); err != nil {
		return err
	}
	b.accounts[to].Add(amount)
	return nil
}

// Total adds up the accounts.
func (b *Bank) Total() (total int64) {
	for i := range b.accounts {
		total += b.accounts[i].Load()
	}
	return total
}
