package mutex

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
)

// doorWord is a hint of package wait. Its low bits name the one sleeper that
// wants to hear of each release. It shares the holder record's line, so that
// reading it costs a passage nothing.
const doorWord = adaptive.SpareWord + 2

// Door returns the address of the door.
func (x *Mutex) Door() mem.Addr { return x.at + doorWord }

// Bells returns the word on which each slot sleeps.
func (x *Mutex) Bells() mem.Array { return x.Queue.Levels[0].Filter.Bells() }

// WakeHead follows a release, whose locked instructions pair with the head's Listen.
func (x *Mutex) WakeHead(m *mem.Mem) {
	if head := mem.ID(m.Load(x.at+doorWord) & mem.IDMask); head-1 < x.Queue.Homes.Len {
		m.Wake(x.Bells().At(head))
	}
}
