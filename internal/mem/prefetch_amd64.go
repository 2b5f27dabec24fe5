package mem

// Prefetch starts to load the line in which a part begins. It never faults.
//
//go:noescape
func Prefetch(part []byte)
