package locks

import (
	"cmp"
	"context"
	"fmt"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/internal/poolfile"
	"github.com/pmlock/pmlock/locks/internal/state"
	"github.com/pmlock/pmlock/pmdk"
)

// ResizeOptions is the new sizes for Resize, as in [Options]. Zero keeps a size. A pool
// that has no journals gets the default ones along with more data.
type ResizeOptions struct {
	DataSize    int
	JournalSize int
}

// Resize enlarges the data and the journals of a pool that nobody has open, in place, or
// returns ErrInUse. The new data is zeros. A smaller size is ErrInvalid, and the present
// sizes do nothing, in use or not. For more slots or mutexes, see [Backup].
//
// It keeps data, names, holders and sequence numbers. An unfinished section is rolled back
// now, and its next grant is Interrupted and RolledBack as it would have been. A kill or
// power loss leaves the old pool or the new one.
func Resize(path string, options ResizeOptions) error {
	o := Options{DataSize: options.DataSize, JournalSize: options.JournalSize}
	if err := o.validate(); err != nil {
		return about(path, err)
	}
	f, err := poolfile.Open(context.Background(), path, poolfile.Request{Accept: new(Options).accept, Start: o.resize})
	if err == nil {
		err = f.Close()
	}
	return about(path, err)
}

func (o *Options) resize(f *poolfile.File, alone bool) error {
	from := f.Header
	to, err := o.enlarged(from)
	if f.Medium == pmdk.DeviceDAX && from.JournalSize == 0 {
		to = o.fit(to, len(f.Bytes))
	}
	switch {
	case err != nil || to == from:
		return err
	case !alone:
		return fmt.Errorf("%w: a process has it open; stop all its users first", ErrInUse)
	case from.Version != format.Version: // first, since the rest stores what older releases cannot read
		if err := o.migrateIfSound(f, alone); err != nil {
			return err
		}
		return o.resize(f, alone)
	}
	if err := f.Extend(to); err != nil {
		return err
	}
	s, m := state.New(from), f.Mem()
	s.Written = f.Written
	s.Start(m, f.Session)
	s.Resize(m, to)
	return nil
}

// enlarged returns h in the newest format, with the sizes that o asks for.
func (o *Options) enlarged(h format.Header) (format.Header, error) {
	for _, size := range []struct {
		what  string
		has   *int
		asked int
	}{
		{"slots", &h.Slots, o.Slots},
		{"mutexes", &h.Mutexes, o.Mutexes},
		{"bytes of data", &h.DataSize, o.DataSize},
		{"bytes in a journal", &h.JournalSize, o.JournalSize},
	} {
		if size.asked != 0 && size.asked < *size.has {
			return h, fmt.Errorf("%w: it has %d %s, and a pool cannot shrink to %d; ask for more, or leave that size out",
				ErrInvalid, *size.has, size.what, size.asked)
		}
		*size.has = max(*size.has, size.asked)
	}
	if o.DataSize != 0 {
		h.JournalSize = cmp.Or(h.JournalSize, o.journalSize(h))
	}
	return o.migrated(h), nil
}
