package bench

import "slices"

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
	caseIdle     = "idle-1000"
	caseStopped  = "stopped-waiter"
	caseDeadline = "deadline"
	caseRunOnce  = "run-once"
	caseRunCrowd = "run-200"
	caseRunName  = "run-one-name"

	figureServed  = "all_served_ns"
	figureResumed = "served_once_resumed_ns"
	figureGranted = "granted"
	figureTime    = "time_ns"
)

var (
	idleColumns  = []column{{figureCores, "CPU while they wait", percent}, {figureServed, "from the unlock until all are served", nanoseconds}}
	waitingLocks = []string{nameHolderOnly, nameHolderOnly + suffixFIFO, nameMutexHolder}
	commandLocks = []string{nameRun, nameFlock}
)

var cases = []scenario{
	{
		caseIdle, suiteCrowds, "1,000 participants in 20 processes wait behind a live holder",
		waitingLocks, idleColumns, idleCrowd,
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
		commandLocks, []column{{figureTime, "time", nanoseconds}}, runOnce,
	},
	{
		caseRunCrowd, suiteCommands, "200 of them start at once, and each runs sleep 0.01",
		commandLocks, []column{{figureServed, "until all have run", nanoseconds}}, runCrowd,
	},
	{
		caseRunName, suiteCommands, "40 of them wait for one that runs, all under one name",
		commandLocks, idleColumns, runUnderOneName,
	},
}
