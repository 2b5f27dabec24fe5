package adaptive

import (
	"cmp"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/arbitrator"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
	"github.com/pmlock/pmlock/locks/internal/paper/splitter"
)

// Each level has one shared line. Everything that grants the level is in it, so
// it persists in order.
const (
	tailWord       mem.Addr = 0
	ownerWord      mem.Addr = 1
	arbitratorWord mem.Addr = 2

	// SpareWord is the first word of the lock that it leaves to its caller. The
	// rest of that line is the caller's too, and persists in order with level 1.
	SpareWord = arbitratorWord + arbitrator.Words
)

// Each process has one line for each level, which starts with the filter's words.
const (
	typeWord   = filter.Words
	cursorWord = typeWord + 1 // level 1 only
)

// Each process has one more line.
const (
	wakeWord       mem.Addr = iota // hint: the bell for arbitrators and the core
	heightWord                     // durable: the core's
	deepestWord                    // hint: the deepest level that the process has reached
	firstSpareWord                 // this and the rest of the line are the caller's
)

// Shape is the dimensions of a lock.
type Shape struct {
	Slots  mem.ID
	Levels int
	// Used, if set, leaves out the higher slots, which must never have entered. Nothing moves.
	Used mem.ID
	// Core lays out the lock below the last level.
	Core func(at mem.Addr, local core.Local) core.Lock
}

// DefaultShape is the shape that pools use. A level costs O(1) and the core
// O(k), so k levels add no more than a constant factor to the worst case.
func DefaultShape(slots mem.ID) Shape {
	k := core.Ports(slots)
	return Shape{Slots: slots, Levels: int(k), Core: func(at mem.Addr, local core.Local) core.Lock {
		return core.NewTree(at, k, local)
	}}
}

// Level is one semi-adaptive lock, less its core.
type Level struct {
	Filter     filter.Lock
	Splitter   splitter.Splitter
	Arbitrator arbitrator.Lock
}

// Lock is the position of one lock in memory: the levels' shared lines, each
// process's lines, then the core. All-zero memory is a free lock.
type Lock struct {
	Levels []Level // level l is Levels[l-1]
	Core   core.Lock
	// Homes is each process's lines, which are local to it in the DSM model.
	Homes mem.Array
	// Spare is the first of five words of each process that are left to the caller.
	Spare mem.Array

	cursor  mem.Array // durable
	deepest mem.Array // hint
	size    mem.Addr
}

// New lays out a lock at a line boundary.
func New(at mem.Addr, s Shape) Lock {
	levels := mem.Addr(s.Levels)
	homes := mem.Array{First: at + levels*mem.Line, Stride: (levels + 1) * mem.Line, Len: s.Slots}
	last := homes.Field(levels * mem.Line)
	local := core.Local{Wake: last.Field(wakeWord), Height: last.Field(heightWord), Used: s.Used}
	coreAt := homes.At(s.Slots + 1)
	homes.Len, last.Len = cmp.Or(s.Used, s.Slots), cmp.Or(s.Used, s.Slots)
	l := Lock{
		Levels:  make([]Level, levels),
		Core:    s.Core(coreAt, local),
		Homes:   homes,
		cursor:  homes.Field(cursorWord),
		deepest: last.Field(deepestWord),
		Spare:   last.Field(firstSpareWord),
	}
	l.size = coreAt + l.Core.Size() - at
	for n := range levels {
		shared, own := at+n*mem.Line, homes.Field(n*mem.Line)
		l.Levels[n] = Level{
			Filter:     filter.Lock{Tail: shared + tailWord, Lines: own},
			Splitter:   splitter.Splitter{Owner: shared + ownerWord, Type: own.Field(typeWord)},
			Arbitrator: arbitrator.Lock{At: shared + arbitratorWord, Wake: local.Wake},
		}
	}
	return l
}

// Size returns the number of words that the lock takes, a whole number of lines.
func (l *Lock) Size() mem.Addr { return l.size }

// Spans returns the words that its slots may touch.
func (l *Lock) Spans() []mem.Span {
	return append([]mem.Span{{First: l.Levels[0].Filter.Tail, End: l.Homes.At(l.Homes.Len + 1)}}, l.Core.Spans()...)
}
