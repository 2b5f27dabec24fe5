//go:build !amd64 && !arm64

package goroutine

// CurrentKey returns the caller's.
func CurrentKey() Key { return Key(CurrentID()) }

func mayPanic() bool { return true }
