// Package locks is a lock between processes that survives kill -9 and power loss.
//
// Its state lives in a pool: a file, or a persistent memory device, that every
// process maps. A process opens the [Pool], attaches as a [Participant], and
// locks a [Mutex]. If a named holder dies it keeps the lock, gets its critical
// section back before anyone else enters, and is told so by [Grant.Interrupted].
//
// To change [Pool.Data] as a whole or not at all, call [Mutex.Update], and give
// each part to [Mutex.Protect] first. [Mutex.RLock] is shared mode, and
// [Mutex.Wait] a condition. Both survive the death of any process.
//
// Every method may be called from several goroutines at once. Errors match the
// variables of this package, or a [syscall.Errno], with [errors.Is].
//
// The algorithm is Dhoked and Mittal's, from "An Adaptive Approach to Recoverable
// Mutual Exclusion" (PODC 2020). docs/architecture.md maps it to the source.
package locks
