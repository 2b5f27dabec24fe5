//go:build sim

// Package rmr counts the remote memory references (RMRs) of the shipped lock, and
// of its baselines, while adversaries schedule and crash it in the simulator.
//
// Each experiment is a method of [Setup]. All are deterministic, and each returns
// an error if mutual exclusion fails, a request never finishes, or a process
// waits on a remote word. docs/rmr.md has the results.
package rmr
