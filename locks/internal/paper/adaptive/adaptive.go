// Package adaptive composes the layers into the lock of Dhoked and Mittal, "An
// Adaptive Approach to Recoverable Mutual Exclusion" (PODC 2020). One level is
// the paper's semi-adaptive lock, and each level's core is the next level:
//
//	filter --> splitter --fast--------------------> left:  arbitrator --> held
//	               '------slow--> next level, ----> right:
//	                              or the core
//
// Invariants, at each level: the process on the left owns the splitter; the
// process on the right holds the next level; level x is reached only after
// x(x-1)/2 failures.
//
// Departures from the paper:
//
//   - The recursion is a loop over a durable cursor. A restart resumes at its
//     last level, and finishes an Exit below level 1 instead of entering again.
//   - A process that owns a splitter skips that level's filter. This lets the
//     level's shared line and the process's own line become durable in either
//     order, and so under one fence.
//
// Enter and Exit leave the last stores to level 1 unflushed. The caller adds its
// own to the shared line, and issues one barrier over that line and Homes.At(i).
package adaptive

import (
	"github.com/pmlock/pmlock/internal/mem"
	"github.com/pmlock/pmlock/locks/internal/paper/arbitrator"
	"github.com/pmlock/pmlock/locks/internal/paper/splitter"
)

// Recover must come first whenever the last call for i did not return, or came
// from another thread of control. It never waits.
func (l *Lock) Recover(m *mem.Mem, i mem.ID) {
	c := l.load(m, i)
	// The last driver may have been killed between a store and its flush. Without
	// this, power loss could undo its cursor after we have acted on it.
	m.Flush(mem.Step, l.cursor.At(i))
	// Without this, power loss could undo its release of level 1, and leave us
	// on the fast path and the slow path at once.
	m.Flush(mem.Step, l.Levels[0].Filter.Tail)
	m.Fence(mem.Step)
	if c.level() <= len(l.Levels) {
		l.Levels[c.level()-1].Filter.Recover(m, i)
	}
	if c.stage() >= release {
		l.exitSlow(m, i, c)
	}
}

// Enter acquires the lock, or returns false if a wait was stopped. If i holds
// the lock already it returns in a few steps.
func (l *Lock) Enter(m *mem.Mem, i mem.ID) bool {
	c := l.checked(m.Load(l.cursor.At(i)))
	for c.stage() == descend {
		level := c.level()
		path, ok := l.descend(m, i, level)
		switch {
		case !ok:
			return false
		case path == splitter.Slow:
			c = l.advance(m, i, c, at(descend, level+1))
			l.noteDepth(m, i, level+1)
		case level == 1:
			return true
		default:
			c = l.advance(m, i, c, at(ascend, level-1))
		}
	}
	for {
		level := c.level()
		if !l.Levels[level-1].Arbitrator.Enter(m, arbitrator.Right, i) {
			return false
		}
		if level == 1 {
			return true
		}
		c = l.advance(m, i, c, at(ascend, level-1))
	}
}

// descend either acquires a level by its fast path, or commits i to the next.
func (l *Lock) descend(m *mem.Mem, i mem.ID, level int) (path splitter.Path, ok bool) {
	if level > len(l.Levels) {
		return splitter.Fast, l.Core.Enter(m, i)
	}
	v := &l.Levels[level-1]
	if !v.Splitter.Owns(m, i) {
		if !v.Filter.Enter(m, i) {
			return splitter.Fast, false
		}
		if v.Splitter.Enter(m, i) == splitter.Slow {
			return splitter.Slow, true
		}
	}
	return splitter.Fast, v.Arbitrator.Enter(m, arbitrator.Left, i)
}

// Exit releases the lock, which i must hold. It never waits.
func (l *Lock) Exit(m *mem.Mem, i mem.ID) {
	if c := l.checked(m.Load(l.cursor.At(i))); c != start {
		l.exitSlow(m, i, l.advance(m, i, c, at(release, 1)))
		return
	}
	l.Levels[0].exitFast(m, i)
}

// Drain recovers i's request, if there is one, and releases what it is granted.
// It returns false if a wait was stopped first.
func (l *Lock) Drain(m *mem.Mem, i mem.ID) bool {
	l.Recover(m, i)
	if l.Pending(m, i) {
		if !l.Enter(m, i) {
			return false
		}
		l.Exit(m, i)
	}
	// Without these, power loss would bring back a request that has finished: on
	// the splitter and arbitrator, in the filter, or in the holder record, if the
	// last driver was killed between releasing that and its barrier.
	m.Flush(mem.Record, l.Levels[0].Filter.Tail)
	m.Flush(mem.Step, l.Homes.At(i))
	m.Fence(mem.Record)
	return true
}

func (v *Level) exitFast(m *mem.Mem, i mem.ID) {
	// After a crash the left side and owner may be someone else's.
	if v.Splitter.Owns(m, i) {
		v.Arbitrator.Exit(m, arbitrator.Left)
		v.Splitter.ExitFast(m)
	}
	v.Filter.Exit(m, i)
}

// exitSlow gives up the arbitrators on the way down, and the filters on the way
// back: the reverse of the order in which they were taken.
func (l *Lock) exitSlow(m *mem.Mem, i mem.ID, c cursor) {
	for c != start {
		level := c.level()
		next := start
		if level > 1 {
			next = at(unwind, level-1)
		}
		if level > len(l.Levels) {
			l.Core.Exit(m, i)
		} else if v := &l.Levels[level-1]; c.stage() == unwind {
			v.Splitter.ExitSlow(m, i)
			v.Filter.Exit(m, i)
		} else if v.Splitter.Path(m, i) == splitter.Slow {
			v.Arbitrator.Exit(m, arbitrator.Right)
			next = at(release, level+1)
		} else {
			v.exitFast(m, i)
		}
		c = l.advance(m, i, c, next)
	}
}
