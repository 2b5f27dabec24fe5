package crashtest

import (
	"fmt"
	"os"
	"unsafe"

	"github.com/pmlock/pmlock/internal/mem"
)

// pageTable tells which pages of a mapping a process has touched, by which of them the
// kernel has mapped; see proc_pid_pagemap(5). That needs no privilege and no signal
// handler. Once the process has unmapped a page, the next touch shows again.
type pageTable struct {
	file    *os.File // nil if it cannot be read, and then every page counts as touched
	address int
	size    int
}

var hostPage = os.Getpagesize()

const entrySize = 8

func openPageTable(pid, address, size int) pageTable {
	t := pageTable{address: address, size: size}
	if t.file, _ = os.Open(fmt.Sprintf("/proc/%d/pagemap", pid)); t.file != nil {
		if _, err := t.file.ReadAt(make([]byte, entrySize), int64(address/hostPage*entrySize)); err != nil {
			t.close()
		}
	}
	return t
}

// touched returns false if the process has ended. entries is room to work in.
func (t *pageTable) touched(entries []uint64) (touched ranges, alive bool) {
	const presentOrSwapped = 3 << 62
	if t.file == nil {
		return ranges{{Size: t.size}}, true
	}
	for at := 0; at < t.size; at += len(entries) * hostPage {
		entries := entries[:min(len(entries), (t.size-at+hostPage-1)/hostPage)]
		raw := unsafe.Slice((*byte)(unsafe.Pointer(&entries[0])), len(entries)*entrySize)
		if _, err := t.file.ReadAt(raw, int64((t.address+at)/hostPage*entrySize)); err != nil {
			return nil, false
		}
		for n, entry := range entries {
			if entry&presentOrSwapped != 0 {
				offset := at + n*hostPage
				touched = append(touched, mem.Range{Offset: offset, Size: min(hostPage, t.size-offset)})
			}
		}
	}
	return touched.merged(1), true
}

func (t *pageTable) close() {
	if t.file != nil {
		_ = t.file.Close() // it was only read
		t.file = nil
	}
}
