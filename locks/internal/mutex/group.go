package mutex

import "github.com/pmlock/pmlock/internal/mem"

// Group is mutexes that one slot has taken for one section, in rising order. The last is
// the leader: the section uses its journal, and commits when its record is cleared.
//
//	Take each;  Begin: barrier;  Protect: barrier;  the leader's Commit: barrier;
//	the leader's Unlock: barrier;  Unlock of the rest, from the last: barrier
//
// A holder that is killed anywhere thus holds the first few, and can take them in order again.
type Group []*Mutex

// Begin is Confirm for all. It returns the section's fencing token, which is the latest
// of every member.
func (g Group) Begin(m *mem.Mem, i mem.ID) (sequence uint64) {
	for _, x := range g {
		sequence = max(sequence, x.Sequence(m))
	}
	last := g[len(g)-1]
	if last.Record(m)&reentries != 0 {
		last.Confirm(m, i) // or power loss could leave the members to follow the section that it died in
	}
	for _, x := range g {
		if m.StoreRelease(x.at+sequenceWord, sequence); x != last {
			x.mark(m, Record(last.index+1)<<leaderShift)
		}
	}
	g.Confirm(m, i)
	for _, x := range g {
		x.journal.Seal(m, sequence) // or nothing would vouch for a mutex that never leads
	}
	return sequence
}

// Confirm is that of Mutex, under one barrier.
func (g Group) Confirm(m *mem.Mem, i mem.ID) {
	// Without these, power loss would do what Mutex.Confirm and Mutex.leave say.
	m.FlushSpans(mem.Step, len(g), func(n int) mem.Span {
		home := g[n].Queue.Homes.At(i)
		return mem.Span{First: home, End: home + 1}
	})
	m.FlushSpans(mem.Record, len(g), func(n int) mem.Span { return g[n].RecordLine() })
	m.Fence(mem.Record)
}

// Unlock is that of Mutex, for members that have protected nothing themselves. The
// leader's section must have ended, durably.
func (g Group) Unlock(m *mem.Mem, i mem.ID) {
	g.leave(m, i, func(*Mutex) Record { return clean })
}

// Undo is to that of Mutex as Unlock is. Each member must have been through Pin.
func (g Group) Undo(m *mem.Mem, i mem.ID) {
	g.leave(m, i, func(x *Mutex) Record { return x.Record(m).undone() })
}

// Doom comes before the leader's Abandon, and each other member's follows that.
func (g Group) Doom(m *mem.Mem, i mem.ID) {
	for _, x := range g[:len(g)-1] {
		x.follow(m, i, g[len(g)-1])
	}
}

func (g Group) leave(m *mem.Mem, i mem.ID, mark func(*Mutex) Record) {
	for n := len(g) - 1; n >= 0; n-- {
		g[n].handOver(m, i, mark(g[n]))
	}
	if len(g) != 0 {
		g.Confirm(m, i)
	}
}
