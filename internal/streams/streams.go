// Package streams keeps new descriptors off the numbers of the standard streams.
//
// open(2) returns the lowest free number. In a program that has closed standard
// output and still logs to it, a line would land on a pool's header, however soon
// the descriptor is moved or closed.
package streams

import (
	"sync"

	"golang.org/x/sys/unix"
)

var (
	mu       sync.Mutex
	reserved int   // calls of Reserve that are not yet released
	plugs    []int // our descriptors, on the numbers that were free
)

// Reserve takes those of descriptors 0 to 2 that are closed, until release is
// called. Reads and writes on them go on failing with EBADF. Use it as
//
//	defer streams.Reserve()()
func Reserve() (release func()) {
	mu.Lock()
	defer mu.Unlock()
	reserved++
	for {
		// Whatever makes this fail will make the caller's open fail too.
		fd, err := unix.Open("/", unix.O_PATH|unix.O_CLOEXEC, 0)
		if err != nil {
			return unplug
		}
		if fd > unix.Stderr {
			_ = unix.Close(fd)
			return unplug
		}
		plugs = append(plugs, fd)
	}
}

func unplug() {
	mu.Lock()
	defer mu.Unlock()
	if reserved--; reserved > 0 {
		return
	}
	for _, fd := range plugs {
		// The program may have put a stream of its own there meanwhile.
		if flags, err := unix.FcntlInt(uintptr(fd), unix.F_GETFL, 0); err == nil && flags&unix.O_PATH != 0 {
			_ = unix.Close(fd)
		}
	}
	plugs = nil
}

// ReadFile returns the contents of a file in /proc or /sys. Unlike os.ReadFile it
// does not start the runtime's poller, which has descriptors of its own.
func ReadFile(path string) ([]byte, error) {
	defer Reserve()()
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = unix.Close(fd) }() // nothing was written
	var text []byte
	for chunk := make([]byte, 4096); ; {
		n, err := unix.Read(fd, chunk)
		if n <= 0 {
			return text, err
		}
		text = append(text, chunk[:n]...)
	}
}
