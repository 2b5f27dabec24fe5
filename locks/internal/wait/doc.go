// Package wait decides when a request asks the paper's lock, who sleeps, who is
// woken, and who looks after the dead. All its words are hints: whatever they hold,
// exclusion and recovery are those of package mutex.
//
// A request that cannot enter after a short spin takes a place in the lobby and
// sleeps there, owning nothing. The oldest is the head. Only the head is woken by a
// release, and only it polls for deaths. This is Dice and Kogan's concurrency
// restriction (arXiv 1905.10818), with the hand-off of Linux's mutex as its claim.
//
// Read in this order:
//
//	states.go    a slot's standing, a call's phase, and their moves
//	request.go   a call, from Begin to its end; it joins the four types below
//	slot.go      asking the paper's lock
//	fairness.go  who may ask, and when
//	sleeper.go   a place in the lobby, and how long to sleep there
//	watch.go     looking after the dead and the paused
//	condition.go and signals.go  the condition, and signals that do not come
//
// Nothing here blocks. Step returns the sleep that it wants, so that the caller may
// be a goroutine, a C thread or the simulator. Every sleep follows one order:
// Listen, publish the place, look, sleep. Every event follows the other: store, look
// for the sleeper, Wake. So no wake-up is lost unless the waker dies or is paused,
// and timeouts are there for that alone. No time is stored in a lobby, since
// processes may have different clocks.
package wait
