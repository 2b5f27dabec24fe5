//go:build !race

package locks

import (
	"sync/atomic"

	"github.com/pmlock/pmlock/internal/mem"
)

func raceAcquire(*Mutex) {}
func raceRelease(*Mutex) {}

func storeRelease(word *atomic.Uint32, v uint32) { mem.Release32(word, v) }
