//go:build sim

package verify

import (
	"fmt"

	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/internal/sim"
	"github.com/pmlock/pmlock/locks/internal/paper/adaptive"
	"github.com/pmlock/pmlock/locks/internal/paper/core"
	"github.com/pmlock/pmlock/locks/internal/paper/filter"
)

// atlas says what each word of a scenario's memory is, for traces and for the
// checks that watch memory. It follows docs/format.md, not the layers' constants.
type atlas struct {
	words   []word
	filters []filter.Lock // by level
	queues  []queue
}

type word struct {
	name    string
	private mem.ID // only this slot's driver stores to it
	level   int    // it is this level's tail
	queue   *queue // it is this queue's word that publishes a node
}

// queue is where references to one set of nodes are kept.
type queue struct {
	number int
	tail   mem.Addr
	preds  mem.Array
}

func (a *atlas) word(at mem.Addr) *word {
	for int(at) >= len(a.words) {
		a.words = append(a.words, word{name: fmt.Sprint("word ", len(a.words))})
	}
	return &a.words[at]
}

func (a *atlas) name(at mem.Addr, prefix string, names ...string) {
	for n, name := range names {
		a.word(at + mem.Addr(n)).name = prefix + name
	}
}

// perSlot names consecutive fields of an array. Those in shared are not private.
func (a *atlas) perSlot(array mem.Array, prefix string, private bool, names ...string) {
	for i := mem.ID(1); i <= array.Len; i++ {
		for n, name := range names {
			w := a.word(array.At(i) + mem.Addr(n))
			if w.name = fmt.Sprintf("%s%s[%d]", prefix, name, i); private {
				w.private = i
			}
		}
	}
}

func (a *atlas) addQueue(tail mem.Addr, preds mem.Array) *queue {
	a.queues = append(a.queues, queue{number: len(a.queues), tail: tail, preds: preds})
	q := a.queues[len(a.queues)-1]
	return &q
}

func (a *atlas) addFilter(f filter.Lock, prefix string) {
	a.filters = append(a.filters, f)
	a.name(f.Tail, prefix, "tail")
	a.perSlot(f.Lines, prefix, true, "state", "mine", "pred")
	a.perSlot(f.Lines.Field(3), prefix, false, "next", "locked")
	tail := a.word(f.Tail)
	tail.level, tail.queue = len(a.filters), a.addQueue(f.Tail, f.Lines.Field(2))
}

func (a *atlas) addArbitrator(at mem.Addr, prefix string) {
	a.name(at, prefix, "want[left]", "want[right]", "turn")
}

// addCore takes ports to be 0 for a tournament.
func (a *atlas) addCore(at mem.Addr, lock core.Lock, local core.Local, ports mem.ID) {
	a.perSlot(local.Wake, "", false, "wake")
	a.perSlot(local.Height, "", true, "height")
	tournament := func(from, to mem.Addr, prefix string) {
		for line := from; line < to; line += mem.Line {
			a.addArbitrator(line, fmt.Sprintf("%s%d.", prefix, (line-from)/mem.Line))
		}
	}
	if ports == 0 {
		tournament(at, at+lock.Size(), "T")
		return
	}
	size := core.NewTree(0, ports, core.Local{Wake: mem.Array{Len: ports}}).Size()
	for tail := at; tail < at+lock.Size(); tail += size {
		prefix := fmt.Sprintf("Q%d.", (tail-at)/size)
		lines := mem.Array{First: tail + mem.Line, Stride: mem.Line, Len: ports}
		a.name(tail, prefix, "tail")
		a.perSlot(lines, prefix, false, "node", "pred", "linked", "released")
		tournament(lines.At(ports+1), tail+size, prefix+"repair")
		q := a.addQueue(tail, lines.Field(1))
		for port := mem.ID(1); port <= ports; port++ {
			a.word(lines.At(port)).queue = q
		}
	}
}

func (a *atlas) addLock(l *adaptive.Lock, ports mem.ID) {
	for n, v := range l.Levels {
		prefix := fmt.Sprintf("L%d.", n+1)
		a.addFilter(v.Filter, prefix)
		a.name(v.Splitter.Owner, prefix, "owner")
		a.perSlot(v.Splitter.Type, prefix, true, "type")
		a.addArbitrator(v.Arbitrator.At, prefix)
	}
	a.name(l.Levels[0].Filter.Tail+adaptive.SpareWord, "", "holder", "sequence")
	a.perSlot(l.Homes.Field(6), "", true, "cursor")
	last := l.Homes.Field(l.Homes.Stride - mem.Line)
	a.perSlot(last.Field(2), "", true, "deepest")
	a.addCore(l.Homes.At(l.Homes.Len+1), l.Core, core.Local{Wake: last, Height: last.Field(1)}, ports)
}

// label gives a scenario its names, and if each slot has one driver for good, its
// private words.
func (a *atlas) label(s *sim.Scenario, oneDriver bool) {
	a.word(s.Words)
	s.Describe = func(at mem.Addr) string { return a.words[at].name }
	if oneDriver {
		s.Owner = func(at mem.Addr) mem.ID { return a.words[at].private }
	}
}

// shape is a lock of the given size. ports is 0 for a tournament as its core.
func shape(slots, levels int, ports mem.ID) adaptive.Shape {
	return adaptive.Shape{Slots: mem.ID(slots), Levels: levels, Core: func(at mem.Addr, local core.Local) core.Lock {
		if ports == 0 {
			return core.NewTournament(at, local)
		}
		return core.NewTree(at, ports, local)
	}}
}
