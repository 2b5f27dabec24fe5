package bench

import (
	"errors"
	"fmt"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

var errNoExclusion = errors.New("two participants were in the critical section at once")

// team is processes that contend for one lock.
type team struct {
	crew    *crew
	arena   *loop.Arena
	members []*process
}

// withTeam starts a process for each size, with that many participants, has each open
// the lock, and calls f.
func (c *crew) withTeam(open order, sizes []int, f func(team) error) (err error) {
	arena, err := loop.CreateArena(c.arenaPath())
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, arena.Close()) }()
	t, first := team{crew: c, arena: arena}, 0
	for _, size := range sizes {
		p, err := c.start()
		if err != nil {
			return err
		}
		open.Verb, open.Index, open.Count, open.Slots = openLock, first, size, sum(sizes)
		p.send(open)
		t.members, first = append(t.members, p), first+size
	}
	if _, err := t.receive(); err != nil {
		return err
	}
	return f(t)
}

// part returns the members from one index up to another.
func (t team) part(from, to int) team { return team{t.crew, t.arena, t.members[from:to]} }

func (t team) pids() (pids []int) {
	for _, p := range t.members {
		pids = append(pids, p.pid)
	}
	return pids
}

func (t team) ask(o order) ([]reply, error) {
	for i, p := range t.members {
		o.Pass.Seed = uint64(i)
		p.send(o)
	}
	return t.receive()
}

// tell is ask for an order whose replies are empty.
func (t team) tell(o order) error {
	_, err := t.ask(o)
	return err
}

func (t team) receive() (replies []reply, err error) {
	replies = make([]reply, len(t.members))
	for i, p := range t.members {
		if replies[i], err = p.receive(); err != nil {
			return nil, err
		}
	}
	return replies, nil
}

// await returns how long the loops take to stop from now.
func (t team) await() (time.Duration, error) {
	start := time.Now()
	_, err := t.receive()
	return time.Since(start), err
}

// collect adds up the tallies of loops that have stopped, and checks them against the counter.
func (t team) collect() (o outcome, err error) {
	replies, err := t.ask(order{Verb: sendTally})
	if err != nil {
		return o, err
	}
	o.total, o.least = &loop.Tally{}, replies[0].Least
	for _, r := range replies {
		o.total.Add(r.Tally)
		o.least, o.msyncs = min(o.least, r.Least), o.msyncs+r.Msyncs
	}
	if count, passages := t.arena.TakeCount(), sum(o.total.Passages[:]); count != passages {
		return o, fmt.Errorf("%w: the counter is at %d after %d passages", errNoExclusion, count, passages)
	}
	return o, nil
}
