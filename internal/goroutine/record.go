//go:build amd64 || arm64

package goroutine

// CurrentKey returns the caller's: the address of its runtime.g.
func CurrentKey() Key

// mayPanic reports whether g._panic is set.
func mayPanic() bool
