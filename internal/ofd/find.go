package ofd

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// Find returns one of the locks that other Files have in r, which need not be the
// lowest. Read access is enough.
func (f File) Find(r Range) (lock Range, found bool, err error) {
	for {
		query := unix.Flock_t{Type: unix.F_WRLCK, Start: r.Start, Len: r.Len}
		if err := unix.FcntlFlock(uintptr(f), unix.F_OFD_GETLK, &query); !errors.Is(err, unix.EINTR) {
			return Range{query.Start, query.Len}, err == nil && query.Type != unix.F_UNLCK, os.NewSyscallError("fcntl", err)
		}
	}
}
