package mem

// Pause tells the CPU that this is a spin loop.
func Pause()
