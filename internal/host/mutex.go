package host

import (
	"errors"
	"time"
)

// Mutex is hidden in a *locks.Mutex, whose Grant is G. It is the calls that
// wait, for a caller that does its own sleeping: no call here blocks or starts a goroutine.
type Mutex[G any] interface {
	// Begin starts a call. It fails with ErrLocallyLocked while another is under way, or holds.
	Begin(shared, try bool) Progress[G]
	// BeginUnconfirmed is an exclusive Begin whose grant lacks its barrier. ConfirmWith or a
	// Group's must follow, before the Mutex is lent.
	BeginUnconfirmed(try bool) Progress[G]
	// ConfirmWith protects parts of the data. After an error the mutex is not held.
	ConfirmWith(parts [][]byte) error
	// Read is the part of a shared Begin that needs no local lock. Unless over is set, it has done nothing.
	Read() (p Progress[G], over bool)
	// Resume follows a sleep, however that ended.
	Resume() Progress[G]
	// GiveUp ends a call in place of Resume. Its error wraps reason.
	GiveUp(reason error) error
	// Refusal is the error of a call that gave up, for that reason, before it could Begin.
	Refusal(reason error) error

	// JoinCondition begins a Wait. If held is set the caller must then unlock. Unless it
	// fails, LeaveCondition must follow.
	JoinCondition() (round uint64, held bool, err error)
	// StepCondition returns a sleep, after which it is called again. With none, the
	// waiter has been woken and asks for the mutex.
	StepCondition(round uint64) (Sleep, error)
	// LeaveCondition ends a Wait. holds says whether the caller has the mutex again.
	LeaveCondition(round uint64, holds bool)

	Lender
}

// ErrLocallyLocked says that Begin should follow the end of another call on the Mutex.
var ErrLocallyLocked = errors.New("another call has the local lock")

// Progress is a grant, an error or a sleep. After a sleep, Resume or GiveUp must
// follow: Close ends the sleep, and waits for that.
type Progress[G any] struct {
	Grant G
	Err   error
	Sleep Sleep // if its Word is set
}

// Sleep is a wait on a shared futex.
type Sleep struct {
	Word   *uint32
	Expect uint32
	For    time.Duration
}
