package main

// #include "backend.h"
import "C"

import (
	"fmt"
	"io/fs"
	"math"
	"time"
	"unsafe"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/locks"
)

var pools handle.Table[locks.Pool]

func stalePool(msg *message) code {
	return invalid(msg, "the pool handle is NULL, closed or not a pool's; get one from pmlock_open")
}

//export goOpen
func goOpen(msg *message, path *C.const_char, given *C.const_options, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	var options locks.Options
	if given != nil {
		if problem := checkOptions(given); problem != "" {
			return invalid(msg, problem)
		}
		options = goOptions(given)
	}
	pool, err := locks.Open(C.GoString(path), options)
	if err == nil {
		*out = cHandle(pools.Add(pool))
	}
	return result(msg, err)
}

// checkOptions finds the mistakes that only C can make.
func checkOptions(o *C.const_options) (problem string) {
	const known = C.PMLOCK_EMULATE_PMEM | C.PMLOCK_STRICT_FIFO | C.PMLOCK_MUST_EXIST | C.PMLOCK_MUST_CREATE
	switch {
	case o.reserved != C.pmlock_options{}.reserved || o.flags&^known != 0:
		return "options that this pmlock does not know; start from a zeroed pmlock_options, or upgrade the library"
	case o.data_size > locks.MaxDataSize:
		return fmt.Sprintf("a data size of %d; ask for 0 to %d bytes", o.data_size, locks.MaxDataSize)
	}
	return ""
}

func goOptions(o *C.const_options) locks.Options {
	return locks.Options{
		Slots:         int(o.slots),
		Mutexes:       int(o.mutexes),
		DataSize:      int(o.data_size),
		Persistence:   locks.Persistence(o.persistence),
		EmulatePmem:   o.flags&C.PMLOCK_EMULATE_PMEM != 0,
		TakeOverAfter: time.Duration(min(o.take_over_after_ns, math.MaxInt64)),
		StrictFIFO:    o.flags&C.PMLOCK_STRICT_FIFO != 0,
		Mode:          fs.FileMode(o.mode),
		MustExist:     o.flags&C.PMLOCK_MUST_EXIST != 0,
		MustCreate:    o.flags&C.PMLOCK_MUST_CREATE != 0,
	}
}

//export goClose
func goClose(msg *message, h cHandle) (rc code) {
	defer guard(msg, &rc)
	pool := pools.Remove(uintptr(h))
	if pool == nil {
		return stalePool(msg)
	}
	participants.RemoveFunc(func(me *participant) bool { return me.pool == pool })
	return result(msg, pool.Close())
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
func dataOf(h cHandle) (pool *locks.Pool, data []byte) {
	if pool = pools.Get(uintptr(h)); pool != nil {
		data = pool.Data()
	}
	return pool, data
}

//export goPersist
func goPersist(msg *message, h cHandle, start C.uintptr_t, size C.size_t) (rc code) {
	defer guard(msg, &rc)
	pool, data := dataOf(h)
	if data == nil {
		return stalePool(msg)
	}
	if size == 0 {
		return 0
	}
	offset := uintptr(start) - uintptr(unsafe.Pointer(unsafe.SliceData(data)))
	if room := uintptr(len(data)); offset > room || uintptr(size) > room-offset {
		return invalid(msg, "the bytes to persist lie outside the pool's data area; pass a part of pmlock_data")
	}
	return result(msg, pool.Persist(data[offset:][:size]))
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

//export goCheck
func goCheck(msg *message, path *C.const_char) (rc code) {
	defer guard(msg, &rc)
	return result(msg, locks.Check(C.GoString(path)))
}

//export goRepair
func goRepair(msg *message, path *C.const_char, flags C.uint) (rc code) {
	defer guard(msg, &rc)
	if flags&^C.PMLOCK_REPAIR_ADOPT_DEVICE != 0 {
		return invalid(msg, fmt.Sprintf("repair flags %#x; pass 0 or PMLOCK_REPAIR_ADOPT_DEVICE", flags))
	}
	return result(msg, locks.Repair(C.GoString(path), locks.RepairOptions{AdoptDevice: flags != 0}))
}
