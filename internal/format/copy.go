package format

// FloorWord is durable: the least fencing token of a new grant. It is raised when a pool
// may have been set back in time, and only while one process has it open.
const FloorWord = RebuildsWord + 1

// OpensWord is a hint: how often the pool has been opened for use.
const OpensWord = FloorWord + 1

// BirthWord is a hint: a digest of the time at which the pool's file was made, or 0.
const BirthWord = LossWord + 1

// Copied is the FileWord of a backup, or of a copy with another birth, that has not been opened.
// No file has that digest, so it counts as a copy wherever it is put.
const Copied = 2

// Rebuilding is the FileWord while the queues are rebuilt in this session's file. It
// lacks the low bit, which every digest has.
func (s Session) Rebuilding() uint64 { return s.File &^ 1 }
