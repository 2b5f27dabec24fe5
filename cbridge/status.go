package main

// #include <stdlib.h>
// #include "bridge.h"
import "C"

import (
	"syscall"
	"time"
	"unsafe"

	"github.com/pmlock/pmlock/locks"
)

//export goStatus
func goStatus(msg *message, h cHandle, out **C.pmlock_pool_status) (rc code) {
	defer guard(msg, &rc)
	pool := pools.Get(uintptr(h))
	if pool == nil {
		return stalePool(msg)
	}
	status, err := pool.Status()
	return described(msg, out, &status, err)
}

//export goInspect
func goInspect(msg *message, path *C.const_char, out **C.pmlock_pool_status) (rc code) {
	defer guard(msg, &rc)
	status, err := locks.Inspect(goString(path))
	return described(msg, out, &status, err)
}

// described is result for the calls that give a status. It builds the status in
// one block of C memory, so that pmlock_status_free is free(3).
func described(msg *message, out **C.pmlock_pool_status, status *locks.Status, err error) code {
	if err != nil {
		return result(msg, err)
	}
	var dryRun arena
	dryRun.pool(status)
	block := arena{base: C.calloc(1, C.size_t(dryRun.used))}
	if block.base == nil {
		return report(msg, syscall.ENOMEM, "no memory for the pool's status; free some and try again")
	}
	*out = block.pool(status)
	return 0
}

// arena hands out parts of a block, from its start. Without a block it only
// measures, and hands out Go memory.
type arena struct {
	base unsafe.Pointer
	used uintptr
}

func take[T any](a *arena, n int) []T {
	const align = 8
	var zero T
	offset := a.used
	a.used += (uintptr(n)*unsafe.Sizeof(zero) + align - 1) &^ (align - 1)
	if a.base == nil {
		return make([]T, n)
	}
	return unsafe.Slice((*T)(unsafe.Add(a.base, offset)), n)
}

// list converts each item, and returns a C array of the results.
func list[From, To any](a *arena, items []From, convert func(*From) *To) (**To, C.size_t) {
	if len(items) == 0 {
		return nil, 0
	}
	array := take[*To](a, len(items))
	for i := range items {
		array[i] = convert(&items[i])
	}
	return &array[0], C.size_t(len(array))
}

func (a *arena) text(s string) *C.char {
	chars := take[C.char](a, len(s)+1)
	putString(chars, s)
	return &chars[0]
}

func (a *arena) pool(s *locks.Status) *C.pmlock_pool_status {
	c := &take[C.pmlock_pool_status](a, 1)[0]
	c.format_version = C.uint(s.FormatVersion)
	c.size = C.size_t(s.Size)
	c.slots = C.uint(s.Slots)
	c.data_size = C.size_t(s.DataSize)
	c.journal_size = C.size_t(s.JournalSize)
	c.levels = C.uint(s.Levels)
	c.medium = a.text(string(s.Medium))
	c.emulate_pmem = cBool(s.EmulatePmem)
	c.persistence = C.pmlock_persistence(s.Persistence)
	c.survives_power_loss = cBool(s.SurvivesPowerLoss)
	c.attached, c.attached_count = list(a, s.Attached, a.participant)
	c.mutexes, c.mutex_count = list(a, s.Mutexes, a.mutex)
	c.attaching, c.attaching_count = list(a, s.Attaching, a.attaching)
	return c
}

func (a *arena) attaching(s *locks.AttachingStatus) *C.pmlock_attaching_status {
	c := &take[C.pmlock_attaching_status](a, 1)[0]
	c.name, c.count = a.text(s.Name), C.size_t(s.Count)
	return c
}

func (a *arena) mutex(s *locks.MutexStatus) *C.pmlock_mutex_status {
	c := &take[C.pmlock_mutex_status](a, 1)[0]
	c.index = C.uint(s.Index)
	if s.Holder != nil {
		c.holder = a.participant(s.Holder)
	}
	c.interrupted = cBool(s.Interrupted)
	c.previous = a.text(s.Previous)
	c.sequence = C.uint64_t(s.Sequence)
	c.waiters, c.waiter_count = list(a, s.Waiters, a.participant)
	c.readers, c.reader_count = list(a, s.Readers, a.participant)
	c.deepest_level = C.uint(s.DeepestLevel)
	c.interruptions, c.takeovers = C.uint64_t(s.Interruptions), C.uint64_t(s.Takeovers)
	c.waits, c.wait_ns = C.uint64_t(s.Waits), C.uint64_t(s.WaitSeconds*float64(time.Second))
	return c
}

func (a *arena) participant(s *locks.ParticipantStatus) *C.pmlock_participant_status {
	c := &take[C.pmlock_participant_status](a, 1)[0]
	c.slot = C.uint(s.Slot)
	c.name = a.text(s.Name)
	c.alive = cBool(s.Alive)
	c.path = a.text(string(s.Path))
	c.level = C.uint(s.Level)
	c.pid, c.command_pid, c.pid_namespace = C.int(s.PID), C.int(s.CommandPID), C.uint64_t(s.PIDNamespace)
	c.attached_at_ns, c.held_since_ns = nanoseconds(s.AttachedAt), nanoseconds(s.HeldSince)
	c.dead_since_ns = nanoseconds(s.DeadSince)
	return c
}

func nanoseconds(t time.Time) C.int64_t {
	if t.IsZero() {
		return 0
	}
	return C.int64_t(t.UnixNano())
}
