//go:build !amd64

package mem

// Prefetch does nothing here.
func Prefetch([]byte) {}
