package main

// #include "bridge.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks"
	"github.com/pmlock/pmlock/pmdk"
)

//export goCheck
func goCheck(msg *message, path *C.const_char) (rc code) {
	defer guard(msg, &rc)
	return result(msg, locks.Check(goString(path)))
}

//export goBeginRepair
func goBeginRepair(msg *message, w *wait, path *C.const_char, flags C.uint) (rc code) {
	defer guard(msg, &rc)
	if flags&^(C.PMLOCK_REPAIR_ADOPT_DEVICE|C.PMLOCK_REPAIR_ACCEPT_LOSS) != 0 {
		return invalid(msg, fmt.Sprintf("repair flags %#x; pass 0 or PMLOCK_REPAIR_ flags", flags))
	}
	return beginOfflineCall(msg, w, path, func() code {
		return result(msg, locks.Repair(goString(path), locks.RepairOptions{
			AdoptDevice: flags&C.PMLOCK_REPAIR_ADOPT_DEVICE != 0,
			AcceptLoss:  flags&C.PMLOCK_REPAIR_ACCEPT_LOSS != 0,
		}))
	})
}

//export goBeginUpgrade
func goBeginUpgrade(msg *message, w *wait, path *C.const_char, journalSize C.size_t) (rc code) {
	defer guard(msg, &rc)
	if problem := checkJournalSize(journalSize); problem != "" {
		return invalid(msg, problem)
	}
	return beginOfflineCall(msg, w, path, func() code {
		return result(msg, locks.Upgrade(goString(path), locks.UpgradeOptions{JournalSize: int(journalSize)}))
	})
}

//export goBeginResize
func goBeginResize(msg *message, w *wait, path *C.const_char, dataSize, journalSize C.size_t) (rc code) {
	defer guard(msg, &rc)
	if problem := checkOptions(&C.pmlock_options{data_size: dataSize, journal_size: journalSize}); problem != "" {
		return invalid(msg, problem)
	}
	return beginOfflineCall(msg, w, path, func() code {
		return result(msg, locks.Resize(goString(path), locks.ResizeOptions{DataSize: int(dataSize), JournalSize: int(journalSize)}))
	})
}

// offlineCall is a repair, an upgrade or a resize. Those would wait for the gate in Go, where signals
// are blocked, so it first sleeps until the gate is free.
type offlineCall struct {
	path     string
	run      func() code
	patience poolfile.Patience
}

func beginOfflineCall(msg *message, w *wait, path *C.const_char, run func() code) code {
	m := &offlineCall{path: goString(path), run: run}
	return begin(msg, w, m)
}

// resume is never told to give up: these calls have no deadline, and no pool's flags.
func (m *offlineCall) resume(msg *message, w *wait, _ error) code {
	refuse := func(format.Header, pmdk.Medium) error { return errors.ErrUnsupported } // before anything is written
	_, err := poolfile.Open(ended{context.Canceled}, m.path, poolfile.Request{Accept: refuse})
	if !errors.Is(err, poolfile.ErrStuck) {
		return m.run()
	}
	pause, stuck := m.patience.Refused(time.Now())
	if stuck != nil {
		return result(msg, fmt.Errorf("pool %q: %w", m.path, stuck))
	}
	return sleepFor(w, pause)
}
