package main

// #include "bridge.h"
import "C"

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pmlock/pmlock/internal/host"
	"github.com/pmlock/pmlock/locks"
)

// backup is a call that copies a pool. That takes long, so a goroutine does it, and the
// caller sleeps in the front with its own signal mask.
type backup struct {
	stop context.CancelCauseFunc
	bell uint32     // rung once the outcome is there
	done chan error // has room for it
}

//export goBeginBackup
func goBeginBackup(msg *message, w *wait, path, to *C.const_char, given *C.const_options) (rc code) {
	defer guard(msg, &rc)
	var o locks.Options
	if given != nil {
		if problem := checkOptions(given); problem != "" {
			return invalid(msg, problem)
		}
		o, w.interruptible = goOptions(given), cBool(given.flags&C.PMLOCK_INTERRUPTIBLE != 0)
	}
	if o != (locks.Options{Slots: o.Slots, Mutexes: o.Mutexes, DataSize: o.DataSize, JournalSize: o.JournalSize, Mode: o.Mode}) {
		return invalid(msg, "options that a backup cannot change; give only sizes, mode and PMLOCK_INTERRUPTIBLE")
	}
	options := locks.BackupOptions{Slots: o.Slots, Mutexes: o.Mutexes, DataSize: o.DataSize, JournalSize: o.JournalSize, Mode: o.Mode}
	ctx, stop := context.WithCancelCause(context.Background())
	b := &backup{stop: stop, done: make(chan error, 1)}
	go b.run(ctx, goString(path), goString(to), options)
	return begin(msg, w, b)
}

func (b *backup) run(ctx context.Context, path, to string, options locks.BackupOptions) {
	defer ring(&b.bell)
	defer func() {
		if r := recover(); r != nil {
			b.done <- bug(r)
		}
	}()
	err := locks.Backup(ctx, path, to, options)
	if errors.Is(err, context.Canceled) && !errors.Is(err, context.Cause(ctx)) {
		err = fmt.Errorf("%w: %w", context.Cause(ctx), err)
	}
	b.done <- err
}

func (b *backup) resume(msg *message, w *wait, giveUp error) code {
	if giveUp != nil {
		b.stop(giveUp)
	}
	select {
	case err := <-b.done:
		b.stop(nil)
		return result(msg, err)
	default:
		return sleepOn(w, host.Sleep{Word: &b.bell, For: time.Hour})
	}
}
