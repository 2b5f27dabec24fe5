package bench

import (
	"errors"
	"slices"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// errLacking means that a case cannot run here.
var errLacking = errors.New("it needs")

// scenario is a case: a measurement with steps and figures of its own, made for
// several locks.
type scenario struct {
	name, suite, title string
	locks              []string
	figures            []column
	measure            func(c *crew, lock string, into samples) error
}

// column is a figure in a table.
type column struct {
	figure, title string
	unit          unit
}

// The cases, and their figures other than a trial's.
const (
	caseSparse         = "sparse"
	caseIdle           = "idle-1000"
	caseStopped        = "stopped-waiter"
	caseDeadline       = "deadline"
	caseIdleConditions = "idle-conditions"
	caseSlots          = "slots"
	caseTransferParts  = "transfer-parts"
	caseDiskLock       = "disk-lock"
	caseDiskUpdate     = "disk-update"
	caseDiskParts      = "disk-parts"
	caseDiskGroup      = "disk-group"
	caseRunOnce        = "run-once"
	caseRunCrowd       = "run-200"
	caseRunName        = "run-one-name"
	caseTransfer       = "transfer"
	caseProtect        = "protect"
	caseRead1          = "read-1"
	caseRead2          = "read-2"
	caseMixed2         = "mixed-2"
	caseMixed8         = "mixed-8"
	caseMixed32        = "mixed-32"
	caseRoundTrip      = "round-trip"

	figureServed  = "all_served_ns"
	figureResumed = "served_once_resumed_ns"
	figureGranted = "granted"
	figureWakes   = "wakes_per_passage"
	figureTime    = "time_ns"
)

var (
	idleColumns  = []column{{figureCores, "CPU while they wait", percent}, {figureServed, "from the unlock until all are served", nanoseconds}}
	waitingLocks = []string{nameHolderOnly, nameHolderOnly + suffixFIFO, nameMutexHolder}
	commandLocks = []string{nameRun, nameFlock}
	readingLocks = []string{nameNone, nameNone + suffixC, nameRWLock}
	mixedLocks   = append(slices.Clip(readingLocks), nameRWLockWriters)
	timeColumn   = []column{{figureTime, "time", nanoseconds}}
	rateColumn   = []column{{figureRate, "M passages/s", millions}}
)

// longCases take seconds and vary little, so a full run has them in its first round only.
var longCases = []string{caseRunCrowd, caseRunName}

var cases = []scenario{
	{
		caseSparse, suiteLoads, "one process locks about once a millisecond",
		[]string{nameHolderOnly + suffixC, nameMutexHolder},
		[]column{{figureWakes, "other threads woken, per passage", hundredths}, {figureTime, "CPU per passage, with its pause", nanoseconds}}, sparseUse,
	},
	{
		caseIdle, suiteCrowds, "1,000 participants in 20 processes wait behind a live holder",
		waitingLocks, idleColumns, idleCrowd,
	},
	{
		caseIdleConditions, suiteCrowds, "one process waits on the conditions of 400 mutexes",
		[]string{nameHolderOnly}, idleColumns[:1], idleConditions,
	},
	{
		caseStopped, suiteCrowds, "the first of four waiters gets SIGSTOP, and the holder unlocks",
		waitingLocks, []column{{figureServed, "until the others are served", nanoseconds}, {figureResumed, "from SIGCONT until it is served", nanoseconds}},
		stoppedWaiter,
	},
	{
		caseDeadline, suiteCrowds, "four processes hold for 300µs with pauses of 3µs, and a fifth waits 3ms at most",
		slices.Concat(waitingLocks, []string{nameHolderOnly + suffixC}), []column{{figureGranted, "granted", percent}}, shortDeadline,
	},
	{
		caseRunOnce, suiteCommands, "pmlock run or flock(1) runs true",
		commandLocks, timeColumn, runOnce,
	},
	{
		caseRunCrowd, suiteCommands, "200 of them start at once, and each runs sleep 0.01",
		commandLocks, []column{{figureServed, "until all have run", nanoseconds}}, runCrowd,
	},
	{
		caseRunName, suiteCommands, "40 of them wait for one that runs, all under one name",
		commandLocks, idleColumns, runUnderOneName,
	},
	{
		caseTransfer, suiteJournal, "one process makes a failure-atomic transfer between two cache lines",
		[]string{nameEveryStep, nameHolderOnly, nameHolderOnly + suffixC, nameTx}, timeColumn, timeOf(changing, 1, loop.Pass{}),
	},
	{
		caseTransferParts, suiteJournal, "the same, with the parts given beforehand",
		[]string{nameEveryStep, nameHolderOnly, nameHolderOnly + suffixC, nameTx}, timeColumn, timeOf(changing, 1, loop.Pass{Change: loop.PartsFirst}),
	},
	{
		caseProtect, suiteJournal, "one process protects that much, changes each line of it, and commits",
		[]string{nameHolderOnly, nameTx}, sizeColumns(), timeBySize,
	},
	{caseRead1, suiteShared, "one process only reads", readingLocks, timeColumn, timeOf(sharing, 1, loop.Pass{})},
	{caseRead2, suiteShared, "2 processes only read", readingLocks, rateColumn, readRate(2, 0)},
	{caseMixed2, suiteShared, "2 processes, 95% reads", mixedLocks, rateColumn, readRate(2, 20)},
	{caseMixed8, suiteShared, "8 processes, 95% reads", mixedLocks, rateColumn, readRate(8, 20)},
	{caseMixed32, suiteShared, "32 processes, 95% reads", mixedLocks, rateColumn, readRate(32, 20)},
	{
		caseRoundTrip, suiteShared, "two processes wake each other through a condition",
		[]string{nameNone, nameNone + suffixC, nameCond}, timeColumn, timeOf(signalling, 2, loop.Pass{}),
	},
	{
		caseSlots, suiteShared, "one process makes calls on a pool of 64 slots, or of 1,024",
		[]string{nameNone, nameNone + suffixLargest}, slotsColumns, costOfSlots,
	},
	{
		caseDiskLock, suiteDisk, "1 or 8 processes lock and unlock on an ordinary file",
		[]string{nameEveryStep, nameHolderOnly, nameNone, nameMsync}, diskColumns(), onDisk(excluding, loop.Protecting),
	},
	{caseDiskUpdate, suiteDisk, "they make a transfer with Update", []string{nameHolderOnly, nameNone}, diskColumns(), onDisk(changing, loop.Protecting)},
	{caseDiskParts, suiteDisk, "the same with UpdateParts", []string{nameHolderOnly}, diskColumns(), onDisk(changing, loop.PartsFirst)},
	{caseDiskGroup, suiteDisk, "the same with a group of two mutexes", []string{nameHolderOnly}, diskColumns(), onDisk(changing, loop.Grouped)},
}
