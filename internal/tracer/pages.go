package tracer

import (
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
)

// PageTable tells which pages of a mapping a process has touched, by which of them the
// kernel has mapped; see proc_pid_pagemap(5). That needs no privilege and no signal
// handler. Once the process has unmapped a page, the next touch shows again.
type PageTable struct {
	file          ofd.File // negative if it cannot be read, and then every page counts as touched
	address, size int
	entries       []uint64
}

const entrySize = 8

// OpenPageTable returns that of size bytes at an address, in the process with that name in /proc.
func OpenPageTable(process string, address, size int) *PageTable {
	const entriesAtOnce = 4096
	page := unix.Getpagesize()
	t := &PageTable{address: address, size: size, entries: make([]uint64, min((size+page-1)/page, entriesAtOnce))}
	if t.file, _ = ofd.Open("/proc/"+process+"/pagemap", unix.O_RDONLY, 0); t.Exact() && !t.read(t.entries[:1], 0) {
		t.Close()
	}
	return t
}

// Exact reports whether the table can tell pages apart.
func (t *PageTable) Exact() bool { return t.file >= 0 }

func (t *PageTable) read(entries []uint64, offset int) bool {
	raw := unsafe.Slice((*byte)(unsafe.Pointer(&entries[0])), len(entries)*entrySize)
	n, _ := unix.Pread(int(t.file), raw, int64((t.address+offset)/unix.Getpagesize()*entrySize))
	return n == len(raw)
}

// Touched returns the pages in order, or false if the process has ended.
func (t *PageTable) Touched() (touched []mem.Range, alive bool) {
	const presentOrSwapped = 3 << 62
	if !t.Exact() {
		return []mem.Range{{Size: t.size}}, true
	}
	page := unix.Getpagesize()
	for at := 0; at < t.size; at += len(t.entries) * page {
		entries := t.entries[:min(len(t.entries), (t.size-at+page-1)/page)]
		if !t.read(entries, at) {
			return nil, false
		}
		for n, entry := range entries {
			if entry&presentOrSwapped == 0 {
				continue
			}
			offset := at + n*page
			if len(touched) == 0 || touched[len(touched)-1].End() != offset {
				touched = append(touched, mem.Range{Offset: offset})
			}
			touched[len(touched)-1].Size += min(page, t.size-offset)
		}
	}
	return touched, true
}

// Close frees the table's descriptor.
func (t *PageTable) Close() {
	if t.Exact() {
		_ = t.file.Close() // it was only read
		t.file = -1
	}
}
