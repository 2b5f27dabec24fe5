// Package bank is data that tests keep in a pool, and either repair by hand or
// leave to the journal.
package bank

import (
	"sync/atomic"
	"unsafe"
)

const (
	// Accounts is the number of accounts in a Bank.
	Accounts = 16
	// Capital is what a Bank's accounts add up to, between transfers.
	Capital = Accounts * opening
	// Size is the size of a Bank in bytes, a whole number of cache lines.
	Size = int(unsafe.Sizeof(books{}))

	opening = 1000
)

// books is a Bank as it lies in shared memory. Its words are atomic only so that
// a kill cannot split a store: excluding others is the lock's job.
type books struct {
	undo struct {
		valid atomic.Bool // the rest is whole, and the transfer may be half made
		saved [2]struct{ account, balance atomic.Int64 }
		_     [3]uint64
	}
	accounts [Accounts]atomic.Int64
}

// Bank is accounts in shared memory, with an undo record that makes a transfer
// all or nothing. The caller must hold a lock, and call Undo when it is told that
// the last section was interrupted.
type Bank struct {
	*books
	persist func([]byte) error
}

// New returns the Bank in the first Size bytes of data, which must be
// aligned to 8. persist makes part of data durable.
func New(data []byte, persist func([]byte) error) Bank {
	return Bank{books: Overlay[books](data), persist: persist}
}

// Reset gives each account its opening balance.
func (b Bank) Reset() error {
	b.undo.valid.Store(false)
	for i := range b.accounts {
		b.accounts[i].Store(opening)
	}
	return b.persist(bytesOf(b.books))
}

// Transfer moves an amount from one account to another. Overdrafts are allowed.
func (b Bank) Transfer(from, to int, amount int64) error {
	for i, account := range [...]int{from, to} {
		b.undo.saved[i].account.Store(int64(account))
		b.undo.saved[i].balance.Store(b.accounts[account].Load())
	}
	// The record is one cache line, whose stores persist in order.
	if err := b.markUndo(true); err != nil {
		return err
	}
	if err := b.set(from, b.accounts[from].Load()-amount); err != nil {
		return err
	}
	if err := b.set(to, b.accounts[to].Load()+amount); err != nil {
		return err
	}
	return b.markUndo(false)
}

// Protected is Transfer for a caller with a journal. It needs no Undo.
func (b Bank) Protected(protect func(...[]byte) error, from, to int, amount int64) error {
	if err := protect(bytesOf(&b.accounts[from])); err != nil {
		return err
	}
	b.accounts[from].Add(-amount)
	if err := protect(bytesOf(&b.accounts[to])); err != nil {
		return err
	}
	b.accounts[to].Add(amount)
	return nil
}

// Undo takes back an unfinished transfer, and reports whether there was one. If
// it is cut short it can be run again.
func (b Bank) Undo() (bool, error) {
	if !b.undo.valid.Load() {
		return false, nil
	}
	for i := range b.undo.saved {
		saved := &b.undo.saved[i]
		if err := b.set(int(saved.account.Load()), saved.balance.Load()); err != nil {
			return false, err
		}
	}
	return true, b.markUndo(false)
}

// Total adds up the accounts.
func (b Bank) Total() (total int64) {
	for i := range b.accounts {
		total += b.accounts[i].Load()
	}
	return total
}

func (b Bank) set(account int, balance int64) error {
	b.accounts[account].Store(balance)
	return b.persist(bytesOf(&b.accounts[account]))
}

func (b Bank) markUndo(valid bool) error {
	b.undo.valid.Store(valid)
	return b.persist(bytesOf(&b.undo))
}

// Overlay views the start of shared memory as a T, which must hold no pointers.
func Overlay[T any](data []byte) *T {
	var zero *T
	return (*T)(unsafe.Pointer(&data[:unsafe.Sizeof(*zero)][0]))
}

func bytesOf[T any](p *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(p)), unsafe.Sizeof(*p)) }
