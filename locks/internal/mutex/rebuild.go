package mutex

import (
	"slices"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

// Rebuild throws away the queues and builds them anew around the holder record.
// Nobody else may be using the mutex. It never writes the record, so after a
// crash it can start again.
func (x *Mutex) Rebuild(m *mem.Mem) {
	for a := x.at; a < x.at+x.Queue.Size(); a++ {
		if !x.outlastsRebuild(a) && m.Load(a) != 0 {
			m.StoreRelease(a, 0)
		}
	}
	if i := x.Record(m).Holder(); i != 0 {
		x.Queue.Enter(m, i) // alone, so it does not wait
	}
}

// outlastsRebuild is true of the record, and of the word by which package readers knows
// that the record may not be durable: a holder may have been killed just after its commit.
func (x *Mutex) outlastsRebuild(a mem.Addr) bool {
	return x.isStatistic(a) || a == x.at+holderWord || a == x.at+sequenceWord || a == x.at+unsettledWord && x.shape.Levels > 1
}

// Mend replaces a malformed record by the one that promises least: somebody's
// section did not finish. Names must have been mended first.
func (x *Mutex) Mend(m *mem.Mem) {
	if !x.valid(Record(m.Load(x.at + holderWord))) {
		m.Store(x.at+holderWord, uint64(abandoned))
	} else if r, name := x.Named(m); r.Abandoned() && name == "" {
		// An abandoned section whose name was lost would keep its slot for nobody.
		m.Store(x.at+holderWord, uint64(r&^mem.IDMask))
	}
	x.mendJournal(m)
}

// Check raises an error unless every word is well formed.
func (x *Mutex) Check(m *mem.Mem) {
	x.Named(m)
	x.Queue.Check(m)
	x.CheckJournal(m)
}

// Verify raises an error if the words contradict each other. It only reads m.
// It needs to see the same state three times running, and passes a mutex that is
// too busy for that: such a mutex is evidently not stuck.
func (x *Mutex) Verify(m *mem.Mem) {
	words := x.copy(m)
	for range 2 {
		if !slices.Equal(words, x.copy(m)) {
			return
		}
	}
	private := Mutex{Queue: adaptive.New(0, x.shape)}
	view := mem.Private(words)
	private.Queue.Verify(view, private.Record(view).Holder())
}

func (x *Mutex) copy(m *mem.Mem) []uint64 {
	words := make([]uint64, x.Queue.Size())
	for a := range words {
		words[a] = m.Load(x.at + mem.Addr(a))
	}
	return words
}
