package locks

import (
	"sync/atomic"
	"time"
)

// visits counts the uses of a Mutex's slot that need no turn, so that Close can wait
// for them, and the read locks that it holds. One word does for both:
//
//	bit  63      shut: no read lock is held any more
//	bit  62      barred: none may be taken
//	bits 61..32  read locks
//	bits 31..0   visits in progress
type visits struct{ word atomic.Uint64 }

const (
	oneVisit     = 1
	oneRead      = 1 << 32
	visitsBarred = 1 << 62
	visitsShut   = 1 << 63
	visitsMask   = oneRead - 1
	readsMask    = visitsBarred - oneRead
)

// begin starts a visit, or returns false.
func (v *visits) begin() bool {
	if v.word.Add(oneVisit)&visitsBarred != 0 {
		v.end()
		return false
	}
	return true
}

func (v *visits) end() { v.word.Add(^uint64(oneVisit - 1)) }

// endReading is end for a visit that took a read lock.
func (v *visits) endReading() { v.word.Add(oneRead - oneVisit) }

// beginRelease starts a visit in place of a read lock, or returns false if there is none.
func (v *visits) beginRelease() bool {
	for {
		word := v.word.Load()
		if word&readsMask == 0 || word&visitsShut != 0 {
			return false
		}
		if v.word.CompareAndSwap(word, word-oneRead+oneVisit) {
			return true
		}
	}
}

// addRead counts a read lock that was taken in the turn.
func (v *visits) addRead() { v.word.Add(oneRead) }

// shut is turn.shut for visits.
func (v *visits) shut(spareReaders bool) bool {
	for v.word.Or(visitsBarred); ; time.Sleep(turnPoll) {
		switch word := v.word.Load(); {
		case word&visitsMask != 0:
		case word&readsMask != 0 && word&visitsShut == 0 && spareReaders:
			return false
		case v.word.CompareAndSwap(word, word|visitsShut):
			return true
		}
	}
}
