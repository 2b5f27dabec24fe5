//go:build race

package locks

import "sync/atomic"

// The race detector does not see into a mapping, so it must be told that one
// holder's writes come before the next one's. Mutexes with one index share a
// word, across pools too, since two Pools may be one file.
var raceWords [MaxMutexes]atomic.Uint32

func raceAcquire(mu *Mutex) { raceWords[mu.index].Load() }
func raceRelease(mu *Mutex) { raceWords[mu.index].Add(1) }

// Nor does it know that a plain store is a release.
func storeRelease(word *atomic.Uint32, v uint32) { word.Store(v) }
