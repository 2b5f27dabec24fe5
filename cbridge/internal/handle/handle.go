// Package handle gives C programs integers that stand for Go objects.
//
// Unlike a runtime/cgo.Handle, a stale or made-up one is simply not found, and a
// look-up takes no lock and hashes nothing. A handle is a table index in its low
// bits and a generation above them. Generations are shared by all tables, so no
// handle is issued twice and none fits another table.
package handle

import (
	"slices"
	"sync"
	"sync/atomic"
)

// indexBits allows far more objects than a process has descriptors for.
const (
	indexBits = 24
	indexMask = 1<<indexBits - 1
)

var generation atomic.Uintptr

// Resume makes all later handles greater than last, which another process issued.
func Resume(last uintptr) { generation.Store(last >> indexBits) }

// Index returns the place of a handle in its table. Those of live handles are distinct, and low.
func Index(handle uintptr) int { return int(handle & indexMask) }

// Table maps handles to objects. The zero value is empty, and 0 is never a handle.
type Table[T any] struct {
	mu      sync.Mutex                 // for writers
	entries atomic.Pointer[[]entry[T]] // replaced on each change, never modified
}

type entry[T any] struct {
	handle uintptr // 0 if free
	object *T
}

// Add returns a new handle for object.
func (t *Table[T]) Add(object *T) uintptr {
	t.mu.Lock()
	defer t.mu.Unlock()
	entries := slices.Clone(t.load())
	index := slices.Index(entries, entry[T]{})
	if index < 0 {
		index, entries = len(entries), append(entries, entry[T]{})
	}
	handle := generation.Add(1)<<indexBits | uintptr(index)
	entries[index] = entry[T]{handle, object}
	t.entries.Store(&entries)
	return handle
}

// Get returns the object of a handle, or nil.
func (t *Table[T]) Get(handle uintptr) *T {
	entries, index := t.load(), handle&indexMask
	if index < uintptr(len(entries)) && entries[index].handle == handle {
		return entries[index].object
	}
	return nil
}

// Remove ends a handle. It returns the object to one caller only, and nil to others.
func (t *Table[T]) Remove(handle uintptr) *T {
	t.mu.Lock()
	defer t.mu.Unlock()
	object := t.Get(handle)
	if object != nil {
		entries := slices.Clone(t.load())
		entries[Index(handle)] = entry[T]{}
		t.entries.Store(&entries)
	}
	return object
}

func (t *Table[T]) load() []entry[T] {
	if entries := t.entries.Load(); entries != nil {
		return *entries
	}
	return nil
}
