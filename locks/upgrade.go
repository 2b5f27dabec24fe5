package locks

import (
	"context"
	"fmt"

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

// Upgrade converts a pool that nobody has open to the newest format, in place, or
// returns ErrInUse. It keeps data, names, holders and sequence numbers, and the
// pool grows by its journals. Earlier releases cannot open it afterwards.
//
// A kill or power loss leaves the old pool or the new one. A pool that has the
// newest format already is left as it is, in use or not.
func Upgrade(path string, options UpgradeOptions) error {
	o := Options{JournalSize: options.JournalSize}
	if err := o.validate(); err != nil {
		return about(path, err)
	}
	f, err := poolfile.Open(context.Background(), path, poolfile.Request{
		Accept: new(Options).accept,
		Start: func(f *poolfile.File, alone bool) error {
			h := f.Header
			if h.Version == format.Version {
				return o.accept(h, f.Medium)
			}
			if !alone {
				return fmt.Errorf("%w: a process has it open; stop all its users first", ErrInUse)
			}
			h.Version, h.JournalSize = format.Version, o.journalSize(h)
			h.Size = state.New(h).Size()
			if f.Medium == pmdk.DeviceDAX {
				h = o.fit(h, len(f.Bytes))
			}
			return f.Upgrade(h)
		},
	})
	if err == nil {
		err = f.Close()
	}
	return about(path, err)
}
