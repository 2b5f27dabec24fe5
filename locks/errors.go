package locks

import (
	"errors"
	"fmt"

	"github.com/pmlock/pmlock/internal/fault"
)

// Errors from using a pool.
var (
	// ErrBusy means that TryLock found the mutex taken, or Release a live holder.
	ErrBusy = errors.New("mutex is busy")
	// ErrNotHeld means that there was nothing to unlock, abandon or release.
	ErrNotHeld = errors.New("mutex is not held")
	// ErrClosed means that the pool or the participant is closed.
	ErrClosed = errors.New("closed")
	// ErrDeadlock means that the holder of the mutex asked for is waiting for one
	// that the caller died holding. Lock those of [Participant.Interrupted] first.
	ErrDeadlock = errors.New("deadlock")
	// ErrJournalFull means that Protect found no room for its parts.
	ErrJournalFull = errors.New("journal is full")
	// ErrNotCommitted means that a section has ended interrupted although its holder asked
	// to commit it. What it protected is put back, so it is safe to make the change again.
	ErrNotCommitted = errors.New("the section was not committed")
	// ErrNotDurable means that a section has committed, and the call then failed. Others see
	// the change, so do not make it again. Power loss can undo it until the mutex's next grant.
	ErrNotDurable = errors.New("the section has committed, but may not be durable yet")
	// ErrNameInUse means that a live participant has that name.
	ErrNameInUse = fault.ErrNameInUse
	// ErrNoSlots means that the pool has no room for another participant.
	ErrNoSlots = fault.ErrNoSlots
	// ErrInvalid means that an argument is out of range.
	ErrInvalid = fault.ErrInvalid
)

// Errors from opening a pool, which leave its contents as they were. A missing
// file, a directory, no permission and no space give the system's own errors.
var (
	// ErrNotPool means that the file or device holds something else.
	ErrNotPool = fault.ErrNotPool
	// ErrTruncated means that the pool is shorter than its header says. Any call
	// returns it if part of the pool vanishes while it is open.
	ErrTruncated = fault.ErrTruncated
	// ErrDamagedHeader means that the header fails its checksum.
	ErrDamagedHeader = fault.ErrDamagedHeader
	// ErrDamaged means that lock state is damaged, which [Repair] can mend. Any
	// call may return it.
	ErrDamaged = fault.ErrDamaged
	// ErrNewerFormat means that a later pmlock wrote the pool.
	ErrNewerFormat = fault.ErrNewerFormat
	// ErrOldFormat means that an older pmlock wrote the pool, and it cannot be migrated.
	// The error also wraps the cause.
	ErrOldFormat = errors.New("pool has an older format")
	// ErrMismatch means that the pool was created with other [Options].
	ErrMismatch = errors.New("pool has other settings")
	// ErrUnsupported means a network filesystem, or a special file that is not a
	// Device DAX.
	ErrUnsupported = fault.ErrUnsupported
	// ErrInUse means that other users of the pool are in the way: of Repair, of a migration,
	// of a second node for one device, of a new pool under their pool's name, or, by being
	// stopped for 30 seconds in the middle of opening or attaching, of Open and Attach.
	ErrInUse = fault.ErrInUse
)

var errNilContext = fmt.Errorf("%w: a nil context; pass context.Background()", ErrInvalid)

// about says which pool an error concerns.
func about(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("pool %q: %w", path, err)
}

// wrap says which mutex an error concerns.
func (mu *Mutex) wrap(err error) error {
	return about(mu.me.pool.path, fmt.Errorf("mutex %d: %w", mu.index, err))
}

// must raises a system call's error, to the nearest fault.Catch.
func must(err error) {
	if err != nil {
		fault.Raise(err)
	}
}

// sure is must for a call that answers yes or no.
func sure(ok bool, err error) bool {
	must(err)
	return ok
}
