package locks

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/pmlock/pmlock/internal/fault"
	"github.com/pmlock/pmlock/internal/tracer"
	"github.com/pmlock/pmlock/locks/internal/mutex"
	"github.com/pmlock/pmlock/locks/internal/wait"
)

// Group is one participant's handle on several mutexes, for changes that span them.
// Groups may overlap, and their mutexes may be used singly too.
type Group struct {
	members []*Mutex    // in rising order
	shared  mutex.Group // theirs
	err     error       // that every call returns
}

// Group returns a handle on the mutexes with these indices, which may repeat and come in
// any order. If there is none, or one does not exist, every call returns ErrInvalid.
func (me *Participant) Group(indices ...int) *Group {
	g := &Group{}
	if len(indices) == 0 {
		g.err = about(me.pool.path, fmt.Errorf("%w: a group of no mutexes; name at least one", ErrInvalid))
	}
	indices = slices.Clone(indices)
	slices.Sort(indices)
	for _, index := range slices.Compact(indices) {
		mu := me.Mutex(index)
		g.members, g.shared = append(g.members, mu), append(g.shared, mu.shared)
		g.err = cmp.Or(g.err, me.pool.checkIndex(index))
	}
	return g
}

// leader is the member whose journal the section uses.
func (g *Group) leader() *Mutex { return g.members[len(g.members)-1] }

// Update is that of [Mutex], with one section and one commit under all the mutexes. It
// takes them in rising order. If it cannot have them all it keeps none, and leaves every
// interruption as it was.
//
// The grant is Interrupted if that of any of them is, with the first such Previous, and
// RolledBack if all of those are. Sequence becomes the latest token of each. f may call Signal
// and Broadcast on the mutexes. Wait, Unlock and their like return ErrInvalid.
func (g *Group) Update(ctx context.Context, f func(Grant) error) (err error) {
	switch {
	case g.err != nil:
		return g.err
	case f == nil:
		return errNilFunction
	case ctx == nil:
		return errNilContext
	}
	var all Grant
	for n, mu := range g.members {
		grant, err := mu.lock(ctx, wait.Unconfirmed, false)
		if err != nil {
			return join(err, g.abort(n))
		}
		all = g.add(n, all, grant)
	}
	if all.Sequence, err = g.begin(); err != nil {
		return err
	}
	how := undo
	defer func() { err = join(err, g.end(how)) }()
	if err = f(all); err == nil {
		how = commit
	}
	return err
}

// Protect is that of [Mutex], inside Update. All of the section's parts share one journal.
func (g *Group) Protect(parts ...[]byte) error {
	if g.err != nil {
		return g.err
	}
	if !g.isHeld() {
		return g.leader().refusal(ErrNotHeld)
	}
	return g.leader().Protect(parts...)
}

// isHeld reports whether a section of these mutexes is under way.
func (g *Group) isHeld() bool {
	mu := g.leader()
	if !mu.local.resume() && !mu.resumeInLine() {
		return false
	}
	defer mu.local.hold()
	holder := mu.section.group
	return holder == g || holder != nil && slices.Equal(holder.members, g.members)
}

// add takes the grant of member n into the group's.
func (g *Group) add(n int, all, grant Grant) Grant {
	g.members[n].keepName(grant)
	if !all.Interrupted {
		return grant
	}
	all.RolledBack = all.RolledBack && (grant.RolledBack || !grant.Interrupted)
	return all
}

// begin starts the section, once every member has been granted.
func (g *Group) begin() (sequence uint64, err error) {
	mu := g.leader()
	err = withResumed(g.members, undo, func() {
		sequence = g.shared.Begin(mu.mem, mu.slot)
		for _, member := range g.members {
			member.section.group, member.section.unconfirmed, member.request.Grant.Sequence = g, false, sequence
		}
	})
	if err == nil {
		holdAll(g.members)
	}
	return sequence, err
}

// abort gives back the first count members, in place of begin.
func (g *Group) abort(count int) error {
	if count == 0 {
		return nil
	}
	mu, taken := g.members[0], g.members[:count]
	return releaseAll(taken, undo, func() {
		g.shared[:count].Confirm(mu.mem, mu.slot)
		for _, member := range taken {
			member.shared.Vouch(mu.mem) // this may have been its first grant
			member.leaving()
			member.trace(tracer.Leaving)
		}
		g.shared[:count].Undo(mu.mem, mu.slot)
	})
}

// end ends the section. The leader's end decides it, and is durable before the others are released.
func (g *Group) end(how outcome) error {
	mu, last := g.leader(), len(g.members)-1
	m, slot, others := mu.mem, mu.slot, g.members[:last]
	return releaseAll(g.members, how, func() {
		if how == abandon {
			g.shared.Doom(m, slot)
		}
		mu.leave(how)
		if how == abandon {
			for _, member := range slices.Backward(others) {
				member.leave(abandon)
			}
			return
		}
		for _, member := range others {
			member.leaving()
			member.trace(tracer.Leaving)
		}
		if how == commit {
			g.shared[:last].Unlock(m, slot)
			for _, member := range others {
				member.trace(tracer.Committed)
			}
		} else {
			g.shared[:last].Undo(m, slot)
		}
	})
}

// releaseAll is unlock for several mutexes, which leave releases.
func releaseAll(members []*Mutex, how outcome, leave func()) (err error) {
	if err := withResumed(members, how, func() {
		for _, mu := range members {
			mu.section.group, mu.section.unconfirmed = nil, false
			raceRelease(mu)
		}
		leave()
	}); err != nil {
		return err
	}
	last := members[len(members)-1]
	if last.me.failed.Load() {
		for _, mu := range members {
			mu.local.state.Store(localShut)
		}
		return last.afterFailure(how)
	}
	for _, mu := range members {
		mu.local.release()
	}
	return nil
}

// withResumed resumes the local locks of mutexes that are held, and runs f. If that raises an error
// the participant fails on all of them. Otherwise the caller must end the local locks.
func withResumed(members []*Mutex, how outcome, f func()) error {
	for n, mu := range members {
		if !mu.local.resume() && !mu.resumeInLine() {
			holdAll(members[:n])
			return mu.refusal(ErrNotHeld)
		}
	}
	cause := fault.Try(f)
	if cause == nil {
		return nil
	}
	last := len(members) - 1
	holdAll(members[:last]) // a failure waits for every call that is under way
	// The leader goes first. While we are alive there, nobody would roll its journal back.
	err := members[last].fail(members[last].judge(how, cause))
	for _, mu := range slices.Backward(members[:last]) {
		if mu.local.resume() {
			_ = mu.fail(cause) // the same error
		}
	}
	return err
}

func holdAll(members []*Mutex) {
	for _, mu := range members {
		mu.local.hold()
	}
}
