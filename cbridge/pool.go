package main

// #include "bridge.h"
import "C"

import (
	"maps"
	"slices"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/internal/lockorder"
	"github.com/pmlock/pmlock/locks"
)

type pool struct {
	*locks.Pool
	handle        uintptr
	interruptible bool

	membersMu lockorder.Mutex[lockorder.CPool]
	members   map[*participant]struct{}
	closing   bool
}

var pools handle.Table[pool]

func (p *pool) isClosing() bool {
	p.membersMu.Lock()
	defer p.membersMu.Unlock()
	return p.closing
}

func stalePool(msg *message) code {
	return invalid(msg, "the pool handle is NULL, closed or not a pool's; get one from pmlock_open")
}

//export goClose
func goClose(msg *message, h cHandle) (rc code) {
	defer guard(msg, &rc)
	p := pools.Get(uintptr(h))
	if p == nil {
		return stalePool(msg)
	}
	p.membersMu.Lock()
	members, late := slices.Collect(maps.Keys(p.members)), p.closing
	p.closing = true
	p.membersMu.Unlock()
	if late {
		return stalePool(msg)
	}
	for _, me := range members {
		me.dismiss()
	}
	unlistPool(p)
	pools.Remove(p.handle)
	return result(msg, p.Close())
}

//export goData
func goData(msg *message, h cHandle, start *unsafe.Pointer, size *C.size_t) (rc code) {
	defer guard(msg, &rc)
	_, data := dataOf(h)
	if data == nil {
		return stalePool(msg)
	}
	if len(data) > 0 {
		*start = unsafe.Pointer(&data[0])
	}
	if size != nil {
		*size = C.size_t(len(data))
	}
	return 0
}

// dataOf returns nil data if the handle is stale, or the pool has just been closed.
func dataOf(h cHandle) (p *pool, data []byte) {
	if p = pools.Get(uintptr(h)); p != nil {
		data = p.Data()
	}
	return p, data
}

//export goPersist
func goPersist(msg *message, h cHandle, start C.uintptr_t, size C.size_t) (rc code) {
	defer guard(msg, &rc)
	pool, data := dataOf(h)
	if data == nil {
		return stalePool(msg)
	}
	part, ok := partOf(data, uintptr(start), uintptr(size))
	if !ok {
		return invalid(msg, "the bytes to persist lie outside the pool's data area; pass a part of pmlock_data")
	}
	return result(msg, pool.Persist(part))
}

// partOf returns the bytes at an address, if there are none or they lie in data.
func partOf(data []byte, start, size uintptr) (part []byte, ok bool) {
	offset := start - uintptr(unsafe.Pointer(unsafe.SliceData(data)))
	if room := uintptr(len(data)); offset > room || size > room-offset {
		return nil, size == 0
	}
	return data[offset:][:size], true
}

//export goRelease
func goRelease(msg *message, h cHandle, index C.uint) (rc code) {
	defer guard(msg, &rc)
	pool := pools.Get(uintptr(h))
	if pool == nil {
		return stalePool(msg)
	}
	return result(msg, pool.Release(int(index)))
}
