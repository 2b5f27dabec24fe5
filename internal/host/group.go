package host

// Grant converts to and from locks.Grant.
type Grant struct {
	Interrupted bool
	RolledBack  bool
	Previous    string
	Sequence    uint64
}

// Group is the steps of a locks.Group's Update. The caller takes each member in turn by
// Mutex.BeginUnconfirmed, and lends none of them until Begin or Abort has returned.
type Group interface {
	// Members returns the mutexes' numbers, in the order in which to take them.
	Members() []int
	// Add follows the grant of member n.
	Add(n int, grant Grant)
	// Begin follows the last Add. After an error nothing is held.
	Begin() (Grant, error)
	// Abort gives back the first count members, in place of Begin.
	Abort(count int) error

	// These end the section of any Group with the same members.
	Commit() error
	Rollback() error
	Abandon() error
}
