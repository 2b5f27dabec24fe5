//go:build !amd64

package mem

// Pause lets a little time pass in a spin loop.
//
//go:noinline
func Pause() {}
