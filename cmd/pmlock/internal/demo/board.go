package demo

import (
	"fmt"
	"sync/atomic"

	"github.com/pmlock/pmlock/locks"
)

// MaxWorkers is the most processes that a demo can have.
const MaxWorkers = 32

// signature tells a demo's pool from somebody else's of the same geometry.
const signature = 0x6f6d65646b6c6d70 // "pmlkdemo"

// geometry is that of a new demo. The accounts are dealt out among the mutexes.
var geometry = locks.Options{Slots: 64, Mutexes: 4, DataSize: len(locks.Part(new(board)))}

// board is the pool's data area.
type board struct {
	signature atomic.Uint64
	latest    atomic.Int64 // the worker that entered last
	_         [14]uint64   // the rest of a pair of lines
	bank      Bank
	tellers   [MaxWorkers]teller
}

// teller is what one worker shows of itself, in a cache line of its own. The
// counts outlive its deaths.
type teller struct {
	phase                       atomic.Uint64
	passages, reentries, undone atomic.Uint64
	_                           [4]uint64
}

// Where a worker is, or was when it died.
const (
	starting = iota
	outside
	inLock // inside Lock or Unlock
	inside // the critical section
)

// boardOf returns the board of a demo's pool.
func boardOf(pool *locks.Pool) (*board, error) {
	if b, err := locks.Root[board](pool); err == nil && b.signature.Load() == signature {
		return b, nil
	}
	return nil, fmt.Errorf("%w: that is not a demo's pool; run pmlock demo", locks.ErrInvalid)
}
