package main

// #include "bridge.h"
import "C"

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"syscall"
	"time"

	"github.com/pmlock/pmlock/cbridge/internal/handle"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
)

// opening is a call that opens a pool. Each step is one try.
type opening struct {
	path          string
	options       locks.Options
	interruptible bool
	waits         bool // for an earlier pool of this name
	out           *cHandle
	patience      poolfile.Patience
}

// namePause is the time between looks at an earlier pool of the name.
const namePause = 50 * time.Millisecond

//export goBeginOpen
func goBeginOpen(msg *message, w *wait, path *C.const_char, given *C.const_options, waits C.int, out *cHandle) (rc code) {
	defer guard(msg, &rc)
	o := &opening{path: goString(path), out: out}
	if given != nil {
		if problem := checkOptions(given); problem != "" {
			return invalid(msg, problem)
		}
		o.options, o.interruptible = goOptions(given), given.flags&C.PMLOCK_INTERRUPTIBLE != 0
	}
	o.waits, w.interruptible = waits != 0, cBool(o.interruptible)
	return begin(msg, w, o)
}

func (o *opening) resume(msg *message, w *wait, giveUp error) code {
	p, err := locks.OpenContext(ended{cmp.Or(giveUp, context.Canceled)}, o.path, o.options)
	switch {
	case giveUp != nil || !errors.Is(err, context.Canceled):
	case errors.Is(err, poolfile.ErrStuck):
		pause, stuck := o.patience.Refused(time.Now())
		if stuck == nil {
			return sleepFor(w, pause)
		}
		err = fmt.Errorf("pool %q: %w", o.path, stuck)
	case o.waits:
		o.patience = poolfile.Patience{}
		return sleepFor(w, namePause)
	default:
		p, err = locks.Open(o.path, o.options) // which refuses at once, in its own words
	}
	return o.end(msg, p, err)
}

func (o *opening) end(msg *message, opened *locks.Pool, err error) code {
	if err != nil {
		return result(msg, err)
	}
	p := &pool{Pool: opened, interruptible: o.interruptible, members: map[*participant]struct{}{}}
	if p.handle = pools.Add(p); handle.Index(p.handle) >= C.POOLS {
		pools.Remove(p.handle)
		err = fmt.Errorf("%w: this process has %d pools open; close some", syscall.EMFILE, C.POOLS)
		return result(msg, errors.Join(err, opened.Close()))
	}
	listPool(p)
	*o.out = cHandle(p.handle)
	return 0
}

// checkOptions finds the mistakes that only C can make.
func checkOptions(o *C.const_options) (problem string) {
	const known = C.PMLOCK_EMULATE_PMEM | C.PMLOCK_STRICT_FIFO | C.PMLOCK_MUST_EXIST | C.PMLOCK_MUST_CREATE |
		C.PMLOCK_INTERRUPTIBLE
	switch {
	case o.reserved != C.pmlock_options{}.reserved || o.flags&^known != 0:
		return "options that this pmlock does not know; start from a zeroed pmlock_options, or upgrade the library"
	case o.data_size > locks.MaxDataSize:
		return fmt.Sprintf("a data size of %d; ask for 0 to %d bytes", o.data_size, locks.MaxDataSize)
	}
	return checkJournalSize(o.journal_size)
}

func goOptions(o *C.const_options) locks.Options {
	return locks.Options{
		Slots:         int(o.slots),
		Mutexes:       int(o.mutexes),
		DataSize:      int(o.data_size),
		Persistence:   locks.Persistence(o.persistence),
		EmulatePmem:   o.flags&C.PMLOCK_EMULATE_PMEM != 0,
		TakeOverAfter: time.Duration(min(o.take_over_after_ns, math.MaxInt64)),
		StrictFIFO:    o.flags&C.PMLOCK_STRICT_FIFO != 0,
		FormatVersion: int(o.format_version),
		JournalSize:   int(o.journal_size),
		Mode:          fs.FileMode(o.mode),
		MustExist:     o.flags&C.PMLOCK_MUST_EXIST != 0,
		MustCreate:    o.flags&C.PMLOCK_MUST_CREATE != 0,
	}
}
