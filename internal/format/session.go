package format

import "github.com/pmlock/pmlock/internal/mem"

// The session line follows the header. Its other words are reserved.
const (
	// FileWord is durable: a hash of the inode number of the file in which the
	// queues were built, or 0 while they are being rebuilt.
	FileWord = headerWords + iota
	// BootWord is durable: a hash of the boot in which the pool was last opened.
	BootWord
	// NodeWord is a hint, on Device DAX only: the boot and the device node in use.
	NodeWord

	// End is the first word after the session line.
	End = headerWords + mem.Line
)

// Session says where and when a pool is open. Neither field is ever zero.
type Session struct{ File, Boot uint64 }
