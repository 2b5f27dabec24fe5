// Package poolfile is a pool as the kernel sees it: a file or device to find,
// create and map, and the byte-range locks on it that say who is alive.
package poolfile

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/flush"
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/ofd"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/pmdk"
)

// File is an open pool.
type File struct {
	FD      ofd.File
	Medium  pmdk.Medium
	Header  format.Header
	Session format.Session
	Bytes   []byte         // the mapping; at least Header.Size long
	Tracer  *tracer.Tracer // nil outside a crash test

	stat        unix.Stat_t
	size        int64  // of the file or device
	birth       uint64 // see format.BirthWord
	names       []name // by which it was opened
	number      int64  // from CountOpen, or 0
	ancestors   []ancestor
	flusher     mem.Flusher
	pins        pins
	shutdowns   shutdowns // as they were at the open
	readOnly    bool
	created     bool // by this Open, so a failure may remove it
	overwritten bool // by a creation, so a failure may empty it
	joined      bool
}

// Request says how to open a pool for writing.
type Request struct {
	// New returns the header for a new pool. If it is nil the pool must exist.
	New func(pmdk.Medium) format.Header
	// Fit, if set, may shrink that header for a device of so many bytes.
	Fit func(h format.Header, room int) format.Header
	// Auto says that nobody has chosen the header's persistence, so a medium that looks
	// persistent and is known not to be is refused.
	Auto bool
	// Exclusive refuses a pool that exists.
	Exclusive bool
	// Mode is a new file's exact permissions. Zero is 0600, or leaves those of an
	// empty file that was there already.
	Mode fs.FileMode
	// Accept may refuse an existing pool before anything is written.
	Accept func(format.Header, pmdk.Medium) error
	// AdoptDevice overrides another device node's claim.
	AdoptDevice bool
	// Await waits, instead of failing, while an earlier pool of this name is in use, or
	// Start returns ErrOlderUsers.
	Await bool
	// Salvage, if set, runs before anything but the header is used, unless others have the
	// pool open. It takes the place of CheckShutdown.
	Salvage func(f *File) error
	// Start runs last, while no other process can open the pool. alone says that
	// nobody else has it open.
	Start func(f *File, alone bool) error
}

// ErrOlderUsers is for a Start that cannot migrate a pool yet.
var ErrOlderUsers = fmt.Errorf("%w: a process of an older release has it open, and the two cannot share it; "+
	"wait for that process or stop it", fault.ErrInUse)

// Open opens a pool for writing, and creates it if need be.
func Open(ctx context.Context, path string, req Request) (*File, error) {
	path = tracer.Redirect(path)
	const longestPause = 50 * time.Millisecond // the end of others' read locks cannot be waited for
	for pause := time.Millisecond; ; pause = min(2*pause, longestPause) {
		f, err := openOnce(ctx, path, req)
		if !req.Await || !errors.Is(err, errReplaced) && !errors.Is(err, ErrOlderUsers) {
			return f, err
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("%w (%w)", err, Ended(ctx))
		case <-time.After(pause):
		}
	}
}

func openOnce(ctx context.Context, path string, req Request) (*File, error) {
	f, err := openAtGate(ctx, path, req)
	if err != nil {
		return nil, err
	}
	if err = f.whilePulsing(func() error { return f.join(path, req) }); err == nil {
		err = f.FD.Unlock(Gate)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File) join(path string, req Request) (err error) {
	defer fault.Catch(fault.Trap(), &err)
	shared, err := f.InUse()
	if err != nil {
		return err
	}
	start, err := f.readStart()
	if err != nil {
		return fault.UnreadableHeader(err)
	}
	fresh := f.unmade(start)
	if fresh && req.New != nil && req.Auto && !shared {
		if err := f.refuseFlawedMedium(); err != nil {
			return errors.Join(err, f.discard(path))
		}
	}
	if fresh {
		err = f.create(path, req, shared)
	} else {
		err = f.load(start, req, shared)
	}
	if err != nil {
		return err
	}
	f.joined, f.shutdowns = true, f.readShutdowns()
	if req.Salvage != nil && !shared {
		err = req.Salvage(f)
	} else {
		err = f.CheckShutdown()
	}
	if err == nil && !fresh && !shared {
		if err = f.noticeCopy(); err == nil {
			err = f.settle()
		}
	}
	if err != nil {
		return err
	}
	if format.Torn(start) {
		format.Rewrite(f.Mem())
	}
	format.Adopt(f.Mem())
	if err := f.noteUse(shared); err != nil {
		return err
	}
	if err := req.Start(f, !shared); err != nil {
		return err
	}
	if !shared {
		f.noteBirth()
	}
	return f.FD.Share(f.usersByte())
}

// load maps a pool that exists.
func (f *File) load(start []byte, req Request, shared bool) error {
	if err := f.decode(start); err != nil {
		return err
	}
	if req.Exclusive {
		return fmt.Errorf("%w: there is a pool there already; open it, or choose another path", unix.EEXIST)
	}
	if err := req.Accept(f.Header, f.Medium); err != nil {
		return err
	}
	if err := f.ownBlocks(); err != nil {
		return err
	}
	if err := f.mapWritable(); err != nil {
		return err
	}
	return f.claimDevice(req.AdoptDevice, shared)
}

// OpenReadOnly opens a pool without writing to it, locking it or waiting.
func OpenReadOnly(path string) (*File, error) {
	path = tracer.Redirect(path)
	f, err := openExisting(path, unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	if err := f.view(path); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File) view(path string) (err error) {
	defer fault.Catch(fault.Trap(), &err)
	start, err := f.readStart()
	if err != nil {
		return fault.UnreadableHeader(err)
	}
	if f.unmade(start) {
		// In the order in which a creator passes them.
		if announced(path) {
			return errUnderway
		}
		if creating, err := f.FD.Taken(Gate); err != nil || creating {
			return cmp.Or(err, errUnderway)
		}
		if start, err = f.readStart(); err != nil || f.unmade(start) {
			return cmp.Or(err, errUnmade)
		}
	}
	if err := f.decode(start); err != nil {
		return err
	}
	if err := f.mapReadOnly(); err != nil {
		return err
	}
	f.shutdowns = f.readShutdowns()
	return f.checkDevice(f.Mem())
}

func (f *File) decode(start []byte) (err error) {
	if f.Header, err = format.Decode(start); err != nil {
		return err
	}
	if f.size < int64(f.Header.Size) {
		return fmt.Errorf("%w: it has %d of %d bytes; restore it from a backup", fault.ErrTruncated, f.size, f.Header.Size)
	}
	return nil
}

// Mem returns a view of the pool that flushes as its header says.
func (f *File) Mem() *mem.Mem {
	return mem.New(f.Bytes, flush.Nothing, f.Class()).WithFlusher(f.flusher)
}

// Flusher returns a Flusher for the user's data.
func (f *File) Flusher() mem.Flusher { return f.flusher }

// InUse reports whether anyone but f has the pool open or a slot alive.
func (f *File) InUse() (bool, error) { return f.FD.Taken(anyone) }

// Reopen returns another File for the same inode, with locks of its own.
func (f *File) Reopen() (ofd.File, error) {
	fd, err := ofd.Open(f.FD.Path(), unix.O_RDWR, 0)
	if err != nil {
		return fd, fmt.Errorf("cannot open it again: %w; each participant needs a descriptor, write access, and /proc", err)
	}
	fd.Spare()
	return fd, nil
}

// Close unmaps the pool and closes the file.
func (f *File) Close() error {
	return errors.Join(f.leave(), f.pins.close(), f.unmap(), f.FD.Close(), f.dropNames())
}

// leave takes back what the pool says about its users, if f is the last. Of several that
// leave at once, the latest to unlock sees no other.
func (f *File) leave() (err error) {
	defer fault.Catch(fault.Trap(), &err)
	if !f.joined || f.Bytes == nil || f.Medium != pmdk.DeviceDAX && !f.mayNoteClose() {
		return nil
	}
	if err := f.FD.Unlock(users); err != nil {
		return err
	}
	if shared, err := f.InUse(); shared || err != nil {
		return err
	}
	if err := Acquire(context.Background(), f.FD, Gate); err != nil {
		return err
	}
	if shared, err := f.InUse(); shared || err != nil {
		return err
	}
	f.releaseDevice()
	return f.noteClose()
}

// openAtGate returns the file at path, with its Gate held and its names claimed.
func openAtGate(ctx context.Context, path string, req Request) (*File, error) {
	const attempts = 16
	for range attempts {
		f, err := openOrCreate(path, req)
		if errors.Is(err, unix.EEXIST) || errors.Is(err, errMoved) {
			continue // another creator was faster, or the directory has gone
		}
		if err != nil {
			return nil, err
		}
		if err = f.enterGate(ctx, path); err == nil {
			return f, nil
		}
		if closeErr := f.Close(); closeErr != nil || !errors.Is(err, errMoved) {
			return nil, errors.Join(err, closeErr)
		}
	}
	return nil, fmt.Errorf("%w: it is a symbolic link to nothing, or keeps being replaced; give the pool's own path", unix.ENOENT)
}

func (f *File) enterGate(ctx context.Context, path string) error {
	f.FD.Spare()
	if err := Acquire(ctx, f.FD, Gate); err != nil {
		return err
	}
	// From here on the Gate announces a creation.
	if err := f.dropNames(); err != nil {
		return err
	}
	// While we waited, a creator may have filled the file, or failed and removed it.
	if err := f.describe(); err != nil {
		return err
	}
	return f.claimNames(path)
}
