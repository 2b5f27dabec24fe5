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
		t.drop(func(e entry[T]) bool { return e.handle == handle })
	}
	return object
}

// RemoveFunc ends the handles of all objects that match.
func (t *Table[T]) RemoveFunc(match func(*T) bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.drop(func(e entry[T]) bool { return e.handle != 0 && match(e.object) })
}

func (t *Table[T]) drop(match func(entry[T]) bool) {
	entries := slices.Clone(t.load())
	for index, e := range entries {
		if match(e) {
			entries[index] = entry[T]{}
		}
	}
	t.entries.Store(&entries)
}

func (t *Table[T]) load() []entry[T] {
	if entries := t.entries.Load(); entries != nil {
		return *entries
	}
	return nil
}
