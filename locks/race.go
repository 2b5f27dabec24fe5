//go:build race

package locks

import "sync/atomic"

// The race detector does not see into a mapping, so it must be told that one
// holder's writes come before the next one's. Mutexes with one index share a
// word, across pools too, since two Pools may be one file.
var raceWords [MaxMutexes]atomic.Uint32

func raceAcquire(mu *Mutex) { raceWords[uint(mu.index)%MaxMutexes].Load() }
func raceRelease(mu *Mutex) { raceWords[uint(mu.index)%MaxMutexes].Add(1) }

// The detector does not know that a plain store is a release.
func storeRelease(word *atomic.Uint32, v uint32) { word.Store(v) }
