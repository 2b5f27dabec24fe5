// Package lockorder is the order in which one goroutine may take pmlock's in-process
// mutexes. Under the build tag lockorder, taking one out of order panics, whether
// or not it would have deadlocked that time.
package lockorder

import "sync"

// The ranks, from the outermost in. A goroutine that holds one may take only those
// below it. Any mutex with no rank is innermost: its holder takes no other.
type (
	// CPool guards the list of a C pool's participants.
	CPool [1]struct{}
	// CMutex guards a mutex's loan to the C front, and its line of threads.
	CMutex [2]struct{}
	// Mapping keeps a pool mapped.
	Mapping [3]struct{}
	// Participant guards a participant's list of mutexes, and the end of its life.
	Participant [4]struct{}
	// Shutting lets one caller at a time shut a mutex.
	Shutting [5]struct{}
	// Readers guards the end of a slot's readers.
	Readers [6]struct{}
	// Leaf is for a table whose holder takes no other mutex.
	Leaf [7]struct{}
)

// Rank is one of those.
type Rank interface {
	CPool | CMutex | Mapping | Participant | Shutting | Readers | Leaf
}

// Mutex is a sync.Mutex with a rank.
type Mutex[R Rank] struct{ mu sync.Mutex }

// Lock takes m.
func (m *Mutex[R]) Lock() { take[R](); m.mu.Lock() }

// Unlock must be called by the goroutine that took m.
func (m *Mutex[R]) Unlock() { m.mu.Unlock(); drop[R]() }

// RWMutex is a sync.RWMutex with a rank. A waiting writer blocks readers, so they keep the order too.
type RWMutex[R Rank] struct{ mu sync.RWMutex }

// Lock takes m exclusively.
func (m *RWMutex[R]) Lock() { take[R](); m.mu.Lock() }

// Unlock undoes Lock.
func (m *RWMutex[R]) Unlock() { m.mu.Unlock(); drop[R]() }

// RLock takes m shared.
func (m *RWMutex[R]) RLock() { take[R](); m.mu.RLock() }

// RUnlock undoes RLock.
func (m *RWMutex[R]) RUnlock() { m.mu.RUnlock(); drop[R]() }
