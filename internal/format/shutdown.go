package format

// The shutdown line follows the session line. Its words are durable, and the rest of it is reserved.
const (
	// DIMMsWord is a hash of the ids of the NVDIMMs on which the pool is in use, or 0 once
	// it has been closed. It is stored after the next two.
	DIMMsWord = End + iota
	// ShutdownsWord is the sum of their counts of unsafe shutdowns when that use began.
	ShutdownsWord
	// UseBootWord is the Boot in which it began.
	UseBootWord
	// LossWord is LossMark from when a repair accepts a loss until every mutex says so.
	LossWord
)

// LossMark is the bytes "DATALOST".
const LossMark = 0x54534f4c41544144
