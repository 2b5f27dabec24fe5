package crashtest

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

// MemoryFile returns an empty file that lies in memory, and a path by which this process
// and its children can open it. It goes when the last of them closes it, however they end.
func MemoryFile() (*os.File, string, error) {
	self, err := os.Readlink("/proc/self")
	if err != nil {
		return nil, "", fmt.Errorf("%w: a crash test needs /proc to be mounted (%s)", locks.ErrUnsupported, err.Error())
	}
	fd, err := unix.MemfdCreate("pmlock-crashtest", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, "", os.NewSyscallError("memfd_create", err)
	}
	path := fmt.Sprintf("/proc/%s/fd/%d", self, fd)
	return os.NewFile(uintptr(fd), path), path, nil
}

// poolCopy is a pool in memory, with a label.
type poolCopy struct {
	file    *os.File
	path    string
	mapping []byte
	pool    []byte // the mapping without the label
	label   tracer.Label
}

func newCopy(contents []byte, label tracer.Label) (_ *poolCopy, err error) {
	c := &poolCopy{label: label}
	if c.file, c.path, err = MemoryFile(); err != nil {
		return nil, err
	}
	if err := c.fill(contents); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot copy the pool into memory: %w", err), c.close())
	}
	return c, nil
}

func (c *poolCopy) fill(contents []byte) (err error) {
	fd, st := int(c.file.Fd()), new(unix.Stat_t)
	for _, part := range [][]byte{contents, make([]byte, tracer.LabelSize)} {
		if _, err := c.file.Write(part); err != nil {
			return err
		}
	}
	// A program that truncated the file would end the test with SIGBUS.
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, unix.F_SEAL_SHRINK|unix.F_SEAL_GROW); err != nil {
		return os.NewSyscallError("fcntl", err)
	}
	if err := unix.Fstat(fd, st); err != nil {
		return os.NewSyscallError("fstat", err)
	}
	if c.mapping, err = unix.Mmap(fd, 0, int(st.Size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED); err != nil {
		return os.NewSyscallError("mmap", err)
	}
	c.pool, c.label.Copy = c.mapping[:len(contents)], tracer.IDOf(st)
	c.relabel()
	return nil
}

func (c *poolCopy) relabel() { c.label.Write(c.mapping) }

func (c *poolCopy) close() (err error) {
	if c.mapping != nil {
		err = os.NewSyscallError("munmap", unix.Munmap(c.mapping))
	}
	return errors.Join(err, c.file.Close())
}

// source is a pool as it was read.
type source struct {
	contents []byte
	digest   uint32
	header   format.Header
	medium   pmdk.Medium
	label    tracer.Label // with which a copy stands in for it
}

func digest(contents []byte) uint32 { return crc32.ChecksumIEEE(contents) }

// viewIdle calls f with the bytes of a pool that nobody has open.
func viewIdle(path string, f func(*poolfile.File, []byte) error) error {
	file, err := poolfile.OpenReadOnly(path)
	if err != nil {
		return fmt.Errorf("pool %q: %w", path, err)
	}
	idle := func() error {
		used, err := file.InUse()
		if used {
			return fmt.Errorf("%w: a crash test starts from a pool that nobody has open; stop its users, or test a backup of it", locks.ErrInUse)
		}
		return err
	}
	if err = idle(); err == nil {
		faulted := fault.Try(func() { err = f(file, file.Bytes[:file.Header.Size]) })
		err = errors.Join(err, faulted, idle())
	}
	if err = errors.Join(err, file.Close()); err != nil {
		return fmt.Errorf("pool %q: %w", path, err)
	}
	return nil
}

// FitsInMemory returns an error if a pool of that size is too large to test.
func FitsInMemory(size int) error {
	const copies = 3 // a source, the program's or the check's, and a lockstest's starting pool
	var machine unix.Sysinfo_t
	if unix.Sysinfo(&machine) == nil && size > int(machine.Totalram)*int(machine.Unit)/copies {
		return fmt.Errorf("%w: a crash test keeps %d copies of %d bytes in memory; test with a smaller pool", unix.ENOMEM, copies, size)
	}
	return nil
}

func readSource(path string) (s source, err error) {
	err = viewIdle(path, func(f *poolfile.File, contents []byte) error {
		var st unix.Stat_t
		if err := errors.Join(unix.Fstat(int(f.FD), &st), FitsInMemory(len(contents))); err != nil {
			return err
		}
		s = source{contents: append([]byte(nil), contents...), header: f.Header, medium: f.Medium}
		s.digest = digest(s.contents)
		s.label = tracer.Label{Origin: tracer.IDOf(&st), Owner: int64(os.Getpid()), Session: f.Session}
		return nil
	})
	return s, err
}

// unchanged returns an error unless the pool at path is still as it was read.
func (s *source) unchanged(path string) error {
	err := viewIdle(path, func(_ *poolfile.File, contents []byte) error {
		if digest(contents) == s.digest {
			return nil
		}
		return fmt.Errorf("it has changed during the test, so some process has used it in place of the copy; "+
			"give that process the copy's path, or keep %s in its environment", tracer.Variable)
	})
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("pool %q: it has been removed during the test; the program must use the pool that it finds", path)
	}
	return err
}

// migrate brings the contents to the newest format, which may take more room than a
// copy has.
func (s *source) migrate() error {
	if s.header.Version == format.Version {
		return nil
	}
	file, path, err := MemoryFile()
	if err != nil {
		return err
	}
	defer file.Close() //nolint:errcheck // it is in memory
	if _, err := file.Write(s.contents); err != nil {
		return err
	}
	if err := openOnce(path, func(*locks.Pool) error { return nil }); err != nil {
		return err
	}
	migrated, err := readSource(path)
	s.contents, s.header, s.label.Session = migrated.contents, migrated.header, migrated.label.Session
	return err
}
