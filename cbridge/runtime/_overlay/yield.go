// The runtime waits for its other threads by sched_yield in a loop. Under SCHED_FIFO that lets
// no thread of lower priority run, so the loop may never end. A sleep lets any run. The build
// adds this file and yield.s to the runtime, and renames the runtime's own osyield.

package runtime

//go:nosplit
func pmlockYield() { usleep_no_g(10) }
