package poolfile

import (
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/ofd"
)

// Each user counts its open in the pool, and locks the byte of users that has its number.
// A copy that is written over the pool sets the count back, and cannot touch the locks.

// opens reads the count.
func (f *File) opens() int64 { return int64(f.Mem().Load(format.OpensWord) % uint64(users.Len)) }

// CountOpen is for the end of a Request's Start, if the pool is opened to be used.
func (f *File) CountOpen() {
	f.number = (f.opens() + 1) % users.Len
	f.Mem().Store(format.OpensWord, uint64(f.number))
}

func (f *File) usersByte() ofd.Range { return ofd.Range{Start: users.Start + f.number, Len: 1} }

// SetBack reports whether the pool is from before the open of somebody who still uses it.
func (f *File) SetBack() (bool, error) {
	count := f.opens()
	lock, found, err := f.FD.Find(ofd.Range{Start: users.Start + count + 1, Len: users.Len - count})
	later := found && lock.Len == 1 // and not another program's lock on the whole file
	return f.number > count || later && f.opens() == count, err
}
