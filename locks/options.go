package locks

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/pmlock/pmlock/internal/format"
	"github.com/pmlock/pmlock/locks/internal/slots/roster"
	"github.com/pmlock/pmlock/locks/internal/state"
	"github.com/pmlock/pmlock/pmdk"
)

// The limits. Later releases may raise all but the length of a name.
const (
	MaxSlots       = format.MaxSlots       // 1,024
	MaxMutexes     = format.MaxMutexes     // 4,096
	MaxDataSize    = format.MaxDataSize    // 1 TiB
	MaxJournalSize = format.MaxJournalSize // 1 GiB
	MaxNameLength  = roster.MaxName        // 248 bytes
)

const (
	defaultSlots = 64

	// By default the journals together can hold all the data in parts of 8 bytes.
	journalPerData            = 4
	leastJournal, mostJournal = 4 << 10, 1 << 20
)

// Options configures Open. The zero value opens any pool, or creates the default one.
//
// The first five fields and JournalSize are fixed when the pool is created. On an existing pool
// zero means "as stored", and another value that differs is ErrMismatch.
type Options struct {
	// Slots is how many participants can be attached at once. The default is 64.
	Slots int
	// Mutexes is the number of mutexes. The default is 1.
	Mutexes int
	// DataSize is the size in bytes of [Pool.Data].
	DataSize int
	// Persistence says what is made durable.
	Persistence Persistence
	// EmulatePmem flushes cache lines as on persistent memory, though the medium
	// is not. Nothing then survives power loss. PMEM_IS_PMEM_FORCE=1 does the same
	// for a pool that this process creates.
	EmulatePmem bool

	// TakeOverAfter is how long a named holder must have been dead, from when any user
	// of the pool first saw that, before this Pool takes over. Zero is for ever.
	TakeOverAfter time.Duration
	// StrictFIFO serves this Pool's requests strictly in order of arrival. By
	// default a running process may pass a sleeping one for a bounded time, which is
	// many times faster under contention.
	StrictFIFO bool

	// Mode is the exact permissions of a new pool file. The default is 0600.
	Mode fs.FileMode
	// MustExist makes a missing pool an error, fs.ErrNotExist. So is one that
	// another process has only begun to create.
	MustExist bool
	// MustCreate makes an existing pool an error, fs.ErrExist.
	MustCreate bool

	// JournalSize is how many bytes one critical section can [Mutex.Protect]. Each
	// mutex has that room. The default is 4 × DataSize / Mutexes, kept between 4 KiB
	// and 1 MiB, and none if there is no data. It shrinks to fit a Device DAX.
	JournalSize int
	// FormatVersion is best left out. Every pool gets the newest format, which does all
	// that 2 did. Asking for 1 is ErrInvalid.
	FormatVersion int
}

// Persistence says what is made durable. Every setting survives the crash of any
// process at any point.
type Persistence int

const (
	// Auto is EveryStep on persistent memory, real or emulated, None on tmpfs,
	// and HolderOnly on other files.
	Auto Persistence = iota
	// EveryStep keeps all lock state durable. After power loss the holder keeps
	// the lock and each request recovers in place.
	EveryStep
	// HolderOnly keeps names and holder records durable. After power loss the
	// holder keeps the lock, and waiters queue again.
	HolderOnly
	// None makes no lock state durable. After power loss the pool works, and may
	// have forgotten anything.
	None
)

var persistenceNames = []string{"auto", "every-step", "holder-only", "none"}

func (p Persistence) valid() bool { return p >= Auto && p <= None }

// String returns "auto", "every-step", "holder-only" or "none".
func (p Persistence) String() string {
	if !p.valid() {
		return fmt.Sprintf("Persistence(%d)", int(p))
	}
	return persistenceNames[p]
}

// MarshalText returns what String does.
func (p Persistence) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText accepts what String returns.
func (p *Persistence) UnmarshalText(text []byte) error {
	n := slices.Index(persistenceNames, string(text))
	if n < 0 {
		return fmt.Errorf("%w: persistence %q; use auto, every-step, holder-only or none", ErrInvalid, text)
	}
	*p = Persistence(n)
	return nil
}

func (o *Options) validate() error {
	var problem string
	switch {
	case o.Slots < 0 || o.Slots > MaxSlots:
		problem = fmt.Sprintf("%d slots; ask for 1 to %d", o.Slots, MaxSlots)
	case o.Mutexes < 0 || o.Mutexes > MaxMutexes:
		problem = fmt.Sprintf("%d mutexes; ask for 1 to %d", o.Mutexes, MaxMutexes)
	case o.DataSize < 0 || o.DataSize > MaxDataSize:
		problem = fmt.Sprintf("a data size of %d; ask for 0 to %d bytes", o.DataSize, MaxDataSize)
	case o.JournalSize < 0 || o.JournalSize > MaxJournalSize:
		problem = fmt.Sprintf("a journal size of %d; ask for up to %d bytes", o.JournalSize, MaxJournalSize)
	case !o.Persistence.valid():
		problem = fmt.Sprintf("%v; use Auto, EveryStep, HolderOnly or None", o.Persistence)
	case o.TakeOverAfter < 0:
		problem = fmt.Sprintf("takeover after %v; give a positive time, or zero for never", o.TakeOverAfter)
	case o.Mode&^fs.ModePerm != 0 || o.Mode != 0 && o.Mode&0o600 != 0o600:
		problem = fmt.Sprintf("mode %#o; give permission bits only, with read and write for the owner", uint32(o.Mode))
	case o.MustExist && o.MustCreate:
		problem = "a pool that must both exist and be created; choose one"
	default:
		return format.CheckRequest(o.FormatVersion)
	}
	return fmt.Errorf("%w: %s", ErrInvalid, problem)
}

// header returns the header of a new pool on the given medium.
func (o *Options) header(medium pmdk.Medium) format.Header {
	h := format.Header{
		Version:     format.Version,
		Slots:       cmp.Or(o.Slots, defaultSlots),
		Mutexes:     cmp.Or(o.Mutexes, 1),
		DataSize:    o.DataSize,
		Persistence: format.Persistence(o.Persistence),
		Emulated:    (o.EmulatePmem || pmdk.Forced()) && !medium.IsPmem(),
	}
	if o.Persistence == Auto {
		switch {
		case medium.IsPmem() || h.Emulated:
			h.Persistence = format.EveryStep
		case medium == pmdk.Memory:
			h.Persistence = format.None
		default:
			h.Persistence = format.HolderOnly
		}
	}
	h.JournalSize = o.journalSize(h)
	h.Size = state.New(h).Size()
	return h
}

func (o *Options) journalSize(h format.Header) int {
	if o.JournalSize != 0 || h.DataSize == 0 {
		return o.JournalSize
	}
	return min(max(journalPerData*h.DataSize/h.Mutexes, leastJournal), mostJournal)
}

// fit halves a default journal until the pool fits a device, which the data may fill.
func (o *Options) fit(h format.Header, room int) format.Header {
	for o.JournalSize == 0 && h.JournalSize != 0 && h.Size > room {
		h.JournalSize /= 2
		h.Size = state.New(h).Size()
	}
	return h
}

// accept checks an existing pool against its own size, and against o.
func (o *Options) accept(h format.Header, medium pmdk.Medium) error {
	if state.New(h).Size() != h.Size {
		return format.DamagedHeader("its size does not fit its geometry")
	}
	h = o.migrated(h)
	var has string
	switch {
	case o.Slots != 0 && o.Slots != h.Slots:
		has = fmt.Sprintf("%d slots, not %d", h.Slots, o.Slots)
	case o.Mutexes != 0 && o.Mutexes != h.Mutexes:
		has = fmt.Sprintf("%d mutexes, not %d", h.Mutexes, o.Mutexes)
	case o.DataSize != 0 && o.DataSize != h.DataSize:
		has = fmt.Sprintf("%d bytes of data, not %d", h.DataSize, o.DataSize)
	case o.JournalSize != 0 && o.JournalSize != h.JournalSize:
		has = fmt.Sprintf("a journal size of %d, not %d", h.JournalSize, o.JournalSize)
	case o.Persistence != Auto && o.Persistence != Persistence(h.Persistence):
		has = fmt.Sprintf("persistence %v, not %v", Persistence(h.Persistence), o.Persistence)
	case o.EmulatePmem && !h.Emulated && !medium.IsPmem():
		has = "no emulation of persistent memory"
	default:
		return nil
	}
	return fmt.Errorf("%w: it was created with %s; leave that option out, or choose another path", ErrMismatch, has)
}
