package mutex

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

// Several of these calls are told the highest slot that has ever been used, and pass over
// all that belongs to the others.

// upTo lays out the lock for so many slots, at x.at or in a private copy.
func (x *Mutex) upTo(at mem.Addr, slots mem.ID) *adaptive.Lock {
	shape := x.shape
	shape.Used = slots
	lock := adaptive.New(at, shape)
	return &lock
}

// Spans returns the words that so many slots may touch.
func (x *Mutex) Spans(slots mem.ID) []mem.Span { return x.upTo(x.at, slots).Spans() }

// Rebuild throws away the queues and builds them anew around the holder record.
// Nobody else may be using the mutex. It never writes the record, so after a
// crash it can start again.
func (x *Mutex) Rebuild(m *mem.Mem, slots mem.ID) {
	for _, span := range x.Spans(slots) {
		for a := span.First; a < span.End; a++ {
			if m.Load(a) != 0 && !x.outlastsRebuild(a) {
				m.StoreRelease(a, 0)
			}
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

// Malformed reports whether Record would raise an error.
func (x *Mutex) Malformed(m *mem.Mem) bool { return !x.valid(Record(m.Load(x.at + holderWord))) }

// Mend replaces a malformed record by the one that promises least: somebody's
// section did not finish. Names must have been mended first.
func (x *Mutex) Mend(m *mem.Mem) {
	if x.Malformed(m) {
		m.Store(x.at+holderWord, uint64(abandoned))
	} else if r, name := x.Named(m); r.Abandoned() && name == "" {
		// An abandoned section whose name was lost would keep its slot for nobody.
		m.Store(x.at+holderWord, uint64(r&^mem.IDMask))
	}
	x.mendJournal(m)
}

// Check raises an error unless every word is well formed.
func (x *Mutex) Check(m *mem.Mem) { x.CheckUpTo(m, x.shape.Slots) }

// CheckUpTo is Check for so many slots.
func (x *Mutex) CheckUpTo(m *mem.Mem, slots mem.ID) {
	x.Named(m)
	x.upTo(x.at, slots).Check(m)
	x.CheckJournal(m)
}

// Verify raises an error if the words contradict each other. It only reads m.
// It needs to see the same state three times running, and passes a mutex that is
// too busy for that: such a mutex is evidently not stuck.
func (x *Mutex) Verify(m *mem.Mem) { x.VerifyUpTo(m, x.shape.Slots, make([]uint64, x.Queue.Size())) }

// VerifyUpTo is Verify for so many slots. It works in scratch, which has the size of the lock.
func (x *Mutex) VerifyUpTo(m *mem.Mem, slots mem.ID, scratch []uint64) {
	private := x.upTo(0, slots)
	for pass := range 3 {
		for _, span := range private.Spans() {
			for a := span.First; a < span.End; a++ {
				if word := m.Load(x.at + a); pass == 0 {
					scratch[a] = word
				} else if word != scratch[a] {
					return
				}
			}
		}
	}
	view := mem.Private(scratch)
	private.Verify(view, (&Mutex{Queue: x.Queue}).Record(view).Holder())
}
