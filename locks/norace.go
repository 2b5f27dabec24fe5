//go:build !race

package locks

func raceAcquire(*Mutex) {}
func raceRelease(*Mutex) {}
