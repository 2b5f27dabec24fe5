package host

// Sharing is shared mode and the condition of a Mutex, for a caller that does its
// own sleeping.
type Sharing[G any] interface {
	// BeginRead is Begin in shared mode. RUnlock undoes its grant.
	BeginRead(try bool) Progress[G]

	// JoinCondition begins a Wait, for the holder, which then unlocks. Unless it
	// fails, LeaveCondition must follow.
	JoinCondition() (round uint64, err error)
	// StepCondition returns a nap, after which it is called again. With none, the
	// waiter has been woken and asks for the mutex.
	StepCondition(round uint64) (Nap, error)
	// LeaveCondition ends a Wait. holds says whether the caller has the mutex again.
	LeaveCondition(round uint64, holds bool)
}
