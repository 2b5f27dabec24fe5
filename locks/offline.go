package locks

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// Inspect returns the Status of the pool at path. It never blocks or writes, and
// needs only read access.
func Inspect(path string) (status Status, err error) {
	if err := readOnly(path, func(p *Pool) {
		inUse := sure(p.file.InUse())
		if inUse {
			p.checkNotOverwritten() // or it would show a held mutex as free
		}
		p.state.Trust(p.mem, p.file.Session, inUse)
		status = p.status()
	}); err != nil {
		return Status{}, err
	}
	return status, nil
}

// Check validates the pool at path, in use or not. It never blocks or writes, and
// needs only read access. Dead holders and waiters are not damage. Nor is any lock
// state that the next Open mends: that of a None or emulated pool, after a reboot.
//
// It also lists, in an error that matches syscall.EIO, the bad blocks that a lock may
// need and those that the kernel knows of in the data.
func Check(path string) error {
	return readOnly(path, func(p *Pool) {
		must(checkMedium(p.file, p.state))
		must(p.file.CheckShutdown())
		must(p.check())
	})
}

func (p *Pool) check() error {
	session := p.file.Session
	if sure(p.file.InUse()) {
		p.checkNotOverwritten()
		// Its users opened it in this boot, whether or not they, or we, can tell which that is.
		session.Boot = p.mem.Load(format.BootWord)
	} else if p.state.Forgotten(p.mem, session) {
		return nil
	}
	// A rebuild passes through states that the algorithm never reaches.
	coherent := func() bool { return p.state.Coherent(p.mem, session) && !sure(p.file.FD.Taken(poolfile.Gate)) }
	rebuilds := p.mem.Load(format.RebuildsWord)
	deep := coherent()
	err := fault.Try(func() { p.state.Check(p.mem, deep) })
	if err != nil && deep && (!coherent() || p.mem.Load(format.RebuildsWord) != rebuilds) {
		return fault.Try(func() { p.state.Check(p.mem, false) })
	}
	if err == nil {
		p.state.Trust(p.mem, session, false)
		p.state.CheckUsed(p.mem)
	}
	return err
}

// readOnly starts again if read fails on a pool that has been resized or migrated meanwhile,
// since it was looking in the old places.
func readOnly(path string, read func(*Pool)) error {
	for {
		f, err := poolfile.OpenReadOnly(path)
		if err != nil {
			return about(path, err)
		}
		p := &Pool{file: f, mem: f.Mem()}
		if err = new(Options).accept(f.Header, f.Medium); err == nil {
			p.state = state.New(f.Header)
			err = fault.Try(func() { read(p) })
		}
		again := err != nil && errors.Is(fault.Try(p.checkHeader), errChanged)
		if closeErr := f.Close(); !again || closeErr != nil {
			return about(path, errors.Join(err, closeErr))
		}
	}
}

var errChanged = errors.New("the pool was resized, migrated or replaced")

// checkHeader raises errChanged if the header is no longer the one that p was opened with.
func (p *Pool) checkHeader() {
	if h, err := format.Decode(p.file.Bytes); err == nil && h != p.file.Header {
		fault.Raise(errChanged)
	}
}

// RepairOptions configures Repair.
type RepairOptions struct {
	// AdoptDevice repairs a Device DAX although the pool says that another device
	// node is in use. Users of that node cannot be seen from this one: set it only
	// if you know that they are gone.
	AdoptDevice bool
	// AcceptLoss reads the whole pool, replaces each page that cannot be read by zeros,
	// and marks every mutex interrupted. Without it a bad block is an error.
	AcceptLoss bool
	// Lost, unless nil, is told in words of each loss before it is accepted.
	Lost func(what string)
}

// Repair rebuilds the lock state of a pool that nobody has open, or returns
// ErrInUse. It keeps data, names, holders and sequence numbers, and drops waiters.
// New grants get tokens from the clock on, in case the pool was set back in time.
// A mutex whose holder cannot be made out is left free and interrupted.
// An unfinished section is rolled back, unless its journal is damaged: then its
// changes stay, and no grant is RolledBack before a commit. If a holder record has lost
// sections, or a rollback by it might undo commits under other mutexes, the data stays and
// the next grant of every used mutex is Interrupted and not RolledBack.
//
// It accepts a pool that was in use during an unsafe shutdown of its NVDIMMs. After that
// or AcceptLoss, the next grant of every mutex is Interrupted and not RolledBack.
func Repair(path string, options RepairOptions) error {
	f, err := poolfile.Open(context.Background(), path, poolfile.Request{
		Accept:      new(Options).accept,
		AdoptDevice: options.AdoptDevice,
		Salvage:     options.salvage,
		Start: func(f *poolfile.File, alone bool) error {
			if !alone {
				return fmt.Errorf("%w: a process has it open; stop all its users first", ErrInUse)
			}
			if err := new(Options).migrate(f, alone); err != nil {
				return err
			}
			s := state.New(f.Header)
			s.Written = f.Written
			s.Repair(f.Mem(), f.Session)
			if f.LossNoted() {
				return interruptAll(f, s)
			}
			return nil
		},
	})
	if err == nil {
		err = f.Close()
	}
	return about(path, err)
}
