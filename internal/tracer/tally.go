package tracer

import (
	"sync/atomic"
	"unsafe"

	"github.com/pmlock/pmlock/internal/mem"
)

// Tally is what the users of a copy leave beside its label. It is how a check, which
// reports no events, tells the test what to set back.
type Tally struct {
	Lost           atomic.Bool // a process could not report
	opened, closed atomic.Int64
	count          atomic.Int64 // of ranges, of which those that fit are kept
	touched        [200]mem.Range
}

const tallyAt = 512

// TallyOf returns that of a labelled file's mapping.
func TallyOf(file []byte) *Tally {
	return (*Tally)(unsafe.Pointer(&room(file)[tallyAt:][:unsafe.Sizeof(Tally{})][0]))
}

// leave notes the pages that this process has touched in a mapping, which is about to go.
func (t *Tally) leave(mapping []byte) {
	pages := OpenPageTable("thread-self", addressOf(mapping), len(mapping)-LabelSize)
	defer pages.Close()
	touched, ok := pages.Touched()
	for _, r := range touched {
		if n := uint64(t.count.Add(1) - 1); n < uint64(len(t.touched)) {
			t.touched[n] = r
		}
	}
	if ok {
		t.closed.Add(1)
	}
}

// Take returns how often the copy has been opened for writing since the last call, and the
// pages that were touched. Those are known only if everybody has closed it.
func (t *Tally) Take() (opens int, touched []mem.Range, known bool) {
	opened, closed, count := t.opened.Swap(0), t.closed.Swap(0), uint64(t.count.Swap(0))
	if opened != closed || count > uint64(len(t.touched)) {
		return int(opened), nil, false
	}
	return int(opened), append(touched, t.touched[:count]...), true
}

func addressOf(mapping []byte) int { return int(uintptr(unsafe.Pointer(&mapping[0]))) }
