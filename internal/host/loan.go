package host

import "github.com/pmlock/pmlock/flush"

// Lender lets a caller run a Mutex's uncontended passages itself. From Lend until
// Reclaim it must make no call on the Mutex but Read, RUnlock and those of its
// condition. It must Reclaim before the participant ends: see Participant.BeforeEnd.
type Lender interface {
	// Terms returns false if the Mutex does not exist, or its pool is closed.
	Terms() (Terms, bool)
	// Lend returns false if only Go can go on. No call may be under way.
	Lend() (Offer, bool)
	// Reclaim says how the borrower has left the slot.
	Reclaim(Standing)
	// Fail follows Reclaim(Failed), and returns the error of the call that failed.
	Fail(cause error) error
	// FailUnlock is Fail for an unlock. Its error says whether the section has committed.
	FailUnlock(cause error) error
	// Break is Fail for a Protect. The mutex stays held.
	Break(cause error) error
}

// Offer is how a slot stands when it is lent.
type Offer struct {
	Held     bool
	MayWrite bool // with no recovery first
}

// Standing is what a slot has to do with a mutex.
type Standing uint8

// The standings.
const (
	Unsettled Standing = iota // it may have a request, which only Go can go on with
	Idle
	Held
	Protecting // Held, and the borrower has written entries to the journal
	Failed
)

// Terms is where a slot's passage runs, and how it is made durable.
type Terms struct {
	Slot, Slots  int
	Tag          uint32 // of its mark
	GroupShift   int    // a bit of the readers' summary is for 2^GroupShift slots
	Strict       bool
	Step, Record flush.Method // for each class of flush

	// Mapping is the pool. The rest are byte offsets in it.
	Mapping     []byte
	Shared      int // level 1's line
	Homes       int // slot 1's line
	RivalBells  int // slot 1's bell in the arbitrator
	Marks       int // slot 1's count of readers
	Stride      int // from each of those to the next slot's
	RivalTicket uint64

	Journal, JournalRoom int // its first line, and the size of its log; 0 if there is none
	Data, DataSize       int
}
