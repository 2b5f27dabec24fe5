package locks

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/state"
	"github.com/pmlock/pmlock/pmdk"
)

// UpgradeOptions configures Upgrade.
type UpgradeOptions struct {
	// JournalSize is as in [Options].
	JournalSize int
}

// Upgrade converts a pool of an older format in place, as [Open] does, and does nothing
// else. It keeps data, names, holders and sequence numbers, and a pool that had no
// journals grows by them. Older releases cannot open it afterwards, and while one has it
// open the error is ErrInUse.
//
// A kill or power loss leaves the old pool or the new one. A pool that has the
// newest format already is left as it is, in use or not.
func Upgrade(path string, options UpgradeOptions) error {
	o := Options{JournalSize: options.JournalSize}
	if err := o.validate(); err != nil {
		return about(path, err)
	}
	f, err := poolfile.Open(context.Background(), path, poolfile.Request{Accept: o.accept, Start: func(f *poolfile.File, alone bool) error {
		return o.upgrade(f, alone, f.Upgrade)
	}})
	if err == nil {
		err = f.Close()
	}
	return about(path, err)
}

// migrated returns the header that a pool has once o has opened it.
func (o *Options) migrated(h format.Header) format.Header {
	h = h.Migrated(o.journalSize(h))
	h.Size = state.New(h).Size()
	return h
}

// upgrade gives the file the newest format, by one of its methods.
func (o *Options) upgrade(f *poolfile.File, alone bool, rewrite func(format.Header) error) error {
	if f.Header.Version == format.Version {
		return nil
	}
	if !alone {
		return poolfile.ErrOlderUsers
	}
	h := o.migrated(f.Header)
	if f.Medium == pmdk.DeviceDAX {
		h = o.fit(h, len(f.Bytes))
	}
	return rewrite(h)
}

// migrateIfSound is migrate that refuses a damaged pool before it has changed it.
func (o *Options) migrateIfSound(f *poolfile.File, alone bool) error {
	if alone && f.Header.Version != format.Version {
		state.New(f.Header).CheckStart(f.Mem(), f.Session)
	}
	return o.migrate(f, alone)
}

// migrate is upgrade for whoever goes on to write to the pool.
func (o *Options) migrate(f *poolfile.File, alone bool) error {
	version := f.Header.Version
	err := o.upgrade(f, alone, f.Migrate)
	if err == nil || errors.Is(err, poolfile.ErrOlderUsers) {
		return err
	}
	// The cause is no reason to think that the file is not a pool.
	if errors.Is(err, ErrNotPool) {
		err = errors.New(strings.TrimPrefix(err.Error(), ErrNotPool.Error()+": "))
	}
	return fmt.Errorf("%w, %d, and cannot be migrated: %w; if room is short, run pmlock upgrade with a small --journal-size", ErrOldFormat, version, err)
}
