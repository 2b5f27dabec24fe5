package locks

import (
	"context"
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/state"
)

// Inspect returns the Status of the pool at path. It never blocks or writes, and
// needs only read access.
func Inspect(path string) (status Status, err error) {
	if err := readOnly(path, func(p *Pool) { status = p.status() }); err != nil {
		return Status{}, err
	}
	return status, nil
}

// Check validates the pool at path, in use or not. It never blocks or writes, and
// needs only read access. Dead holders and waiters are not damage. Nor is any lock
// state that the next Open mends: that of a None or emulated pool, after a reboot.
func Check(path string) error {
	return readOnly(path, func(p *Pool) {
		if p.state.Forgotten(p.mem, p.file.Session) {
			return
		}
		// A rebuild passes through states that the algorithm never reaches.
		coherent := func() bool {
			return p.state.Coherent(p.mem, p.file.Session) && !sure(p.file.FD.Taken(poolfile.Gate))
		}
		deep := coherent()
		err := fault.Try(func() { p.state.Check(p.mem, deep) })
		if err != nil && deep {
			p.state.Check(p.mem, coherent()) // damage stays; a rebuild that began meanwhile does not
			return
		}
		must(err)
	})
}

func readOnly(path string, read func(*Pool)) error {
	f, err := poolfile.OpenReadOnly(path)
	if err != nil {
		return about(path, err)
	}
	if err = new(Options).accept(f.Header, f.Medium); err == nil {
		err = fault.Try(func() { read(&Pool{file: f, state: state.New(f.Header), mem: f.Mem()}) })
	}
	return about(path, errors.Join(err, f.Close()))
}

// RepairOptions configures Repair.
type RepairOptions struct {
	// AdoptDevice repairs a Device DAX although the pool says that another device
	// node is in use. Users of that node cannot be seen from this one: set it only
	// if you know that they are gone.
	AdoptDevice bool
}

// Repair rebuilds the lock state of a pool that nobody has open, or returns
// ErrInUse. It keeps data, names, holders and sequence numbers, and drops waiters.
// A mutex whose holder cannot be made out is left free and interrupted.
func Repair(path string, options RepairOptions) error {
	f, err := poolfile.Open(context.Background(), path, poolfile.Request{
		Accept:      new(Options).accept,
		AdoptDevice: options.AdoptDevice,
		Start: func(f *poolfile.File, alone bool) error {
			if !alone {
				return fmt.Errorf("%w: a process has it open; stop all its users first", ErrInUse)
			}
			state.New(f.Header).Repair(f.Mem(), f.Session)
			return nil
		},
	})
	if err == nil {
		err = f.Close()
	}
	return about(path, err)
}
