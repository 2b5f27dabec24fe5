package locks

import (
	"fmt"
	"reflect"
	"unsafe"
)

// Root returns the start of [Pool.Data] as a T, which is valid until Close. Every process
// must use the same layout, so prefer integers of a fixed size.
//
// It returns ErrInvalid if T does not fit, or holds pointers, as strings, slices, maps and
// interfaces do. Those mean nothing in another process: keep indices and arrays instead.
func Root[T any](p *Pool) (*T, error) {
	if p == nil {
		return nil, fmt.Errorf("%w: a nil pool; open one first", ErrInvalid)
	}
	t, data := reflect.TypeFor[T](), p.Data()
	if where, found := pointerIn(t); found {
		return nil, about(p.path, fmt.Errorf("%w: %v%s holds a pointer, which means nothing in another process; "+
			"use numbers, arrays and structs of them", ErrInvalid, t, where))
	}
	switch size := int(t.Size()); {
	case p.life.Err() != nil:
		return nil, about(p.path, errPoolClosed)
	case size > len(data):
		return nil, about(p.path, fmt.Errorf("%w: %v takes %d bytes, and the data area has %d; ask for that DataSize, or run pmlock resize",
			ErrInvalid, t, size, len(data)))
	case size == 0:
		return new(T), nil
	}
	return (*T)(unsafe.Pointer(unsafe.SliceData(data))), nil
}

// pointerIn returns the selectors that lead to a pointer in t.
func pointerIn(t reflect.Type) (where string, found bool) {
	switch t.Kind() {
	case reflect.Array:
		where, found = pointerIn(t.Elem())
		return "[]" + where, found
	case reflect.Struct:
		for field := range t.Fields() {
			if where, found = pointerIn(field.Type); found {
				return "." + field.Name + where, true
			}
		}
		return "", false
	case reflect.Pointer, reflect.UnsafePointer, reflect.String, reflect.Slice, reflect.Map, reflect.Chan, reflect.Func, reflect.Interface:
		return "", true
	default:
		return "", false
	}
}

// Part returns the bytes of a field or an element of what [Root] returned, to give to
// [Mutex.Protect] or [Pool.Persist]. It returns nil for a nil pointer.
func Part[T any](field *T) []byte {
	if field == nil {
		return nil
	}
	return unsafe.Slice((*byte)(unsafe.Pointer(field)), unsafe.Sizeof(*field))
}
