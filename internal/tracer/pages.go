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
	if t.size > len(t.entries)*page {
		if touched, ok := t.scan(); ok {
			return touched, t.read(t.entries[:1], 0)
		}
	}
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

// scan is for a large mapping. It skips what is not mapped, where reading takes time for
// every page. It needs Linux 6.7; see PAGEMAP_SCAN(2const).
func (t *PageTable) scan() (touched []mem.Range, ok bool) {
	const pagemapScan, presentOrSwapped = 0xc0606610, 1<<3 | 1<<4
	type region struct{ start, end, _ int }
	var found [64]region
	arg := struct { // pm_scan_arg
		size, _, start, end, walkEnd int
		found                        *region
		room, _, _, _, anyOf, _      int
	}{start: t.address, end: t.address + t.size, found: &found[0], room: len(found), anyOf: presentOrSwapped}
	for arg.size = int(unsafe.Sizeof(arg)); arg.start < arg.end; arg.start = arg.walkEnd {
		count, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(t.file), pagemapScan, uintptr(unsafe.Pointer(&arg)))
		if errno != 0 {
			return nil, false
		}
		for _, r := range found[:count] {
			touched = append(touched, mem.Range{Offset: r.start - t.address, Size: min(r.end, arg.end) - r.start})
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
