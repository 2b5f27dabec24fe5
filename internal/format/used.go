package format

import "github.com/pmlock/pmlock/internal/mem"

// What has ever been used of a large pool; see package state. Both are durable.
const (
	// UsedSlotsWord is at least the highest slot.
	UsedSlotsWord = OpensWord + 1
	// UsedMutexes is the first word of a bitmap with room for MaxMutexes.
	UsedMutexes mem.Addr = 1536 / mem.WordSize
)
