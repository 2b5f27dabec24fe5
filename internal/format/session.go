package format

import "github.com/pmlock/pmlock/internal/mem"

// The session line follows the header. Its other words are reserved.
const (
	// FileWord is durable: a hash of the inode number of the file in which the
	// queues were built, or see Rebuilding and Copied.
	FileWord = headerWords + iota
	// BootWord is durable: a hash of the boot in which the pool was last opened.
	BootWord
	// NodeWord is a hint, on Device DAX only: the boot and the device node in use.
	NodeWord
	// RebuildsWord is a hint: how often a rebuild has begun.
	RebuildsWord

	// EpochsWord is durable: 1 once no journal's epoch is 0, so that one which is has been lost.
	EpochsWord = End - 1

	// End is the first word after the session line.
	End = headerWords + mem.Line
)

// Session says where and when a pool is open. File is never zero.
type Session struct{ File, Boot uint64 }

// UnknownBoot is the Boot of a process that cannot see the kernel's boot id. It is
// never stored, and matches no boot.
const UnknownBoot = 0
