package adaptive

import (
	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/mem"
)

// cursor is the next step of a request: the level tracking that the paper
// proposes in its conclusion. With m levels, level m+1 is the core.
//
//	bits 9..8  stage
//	bits 7..0  level - 1
type cursor uint64

type stage uint64

const (
	descend stage = iota // take this level's filter and splitter, or the core
	ascend               // all below is held: take this level's arbitrator from the right
	release              // give up this level's arbitrator, or the core
	unwind               // all below is given up: leave this level's slow path and filter
)

// start is the cursor of a process that is idle or has never left level 1.
const start cursor = 0

func at(s stage, level int) cursor { return cursor(s)<<8 | cursor(level-1) }

func (c cursor) stage() stage { return stage(c >> 8) }
func (c cursor) level() int   { return int(c&0xff) + 1 }

func (l *Lock) load(m *mem.Mem, i mem.ID) cursor { return l.checked(m.Load(l.cursor.At(i))) }

// checked can be inlined, and load cannot.
func (l *Lock) checked(word uint64) cursor {
	if cursor(word) != start {
		l.validate(cursor(word))
	}
	return cursor(word)
}

func (l *Lock) validate(c cursor) {
	last := len(l.Levels)
	if c.stage() == descend || c.stage() == release {
		last++
	}
	if c.stage() > unwind || c.level() > last {
		fault.Damaged("a request is at a level that does not exist", uint64(c))
	}
}

// advance makes the step at from durable, and then that to is the next.
func (l *Lock) advance(m *mem.Mem, i mem.ID, from, to cursor) cursor {
	if from.level() <= len(l.Levels) {
		f := &l.Levels[from.level()-1].Filter
		// Without this, power loss can undo our entry to this level's arbitrator,
		// or our exit from it, behind a cursor that will not come back to it.
		m.Flush(mem.Step, f.Tail)
		// Without these it can do the same to our type and our filter state.
		m.Flush(mem.Step, f.Lines.At(i))
		m.Fence(mem.Step)
	}
	m.Store(l.cursor.At(i), uint64(to))
	// Without this, power loss can keep the next step and lose the cursor, and a
	// restart would repeat a step on a side that is no longer its own.
	m.Flush(mem.Step, l.cursor.At(i))
	m.Fence(mem.Step)
	return to
}
