package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/tick"
)

var errNoExclusion = errors.New("two processes were in the critical section at once")

// outcome is what all processes saw in one pass.
type outcome struct {
	elapsed, cpu time.Duration
	passages     []uint64 // each process's, within elapsed
	waits        loop.Waits
}

// trial makes two passes with new processes. Clock reads would slow the first, so
// only the second times each request.
func (c Config) trial(ctx context.Context, t Trial) (s sample, err error) {
	err = c.withCrew(ctx, c.MemoryDir, 3*c.Duration, func(crew *crew) (err error) {
		arena, err := loop.CreateArena(crew.arenaPath())
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, arena.Close()) }()
		team := team{crew: crew, arena: arena}
		for i := range t.Processes {
			p, err := crew.start()
			if err != nil {
				return err
			}
			p.send(order{Verb: openLock, Name: t.Lock, Index: i})
			team.members = append(team.members, p)
		}
		if _, err := team.receive(); err != nil {
			return err
		}
		counted, err := team.pass(loop.Pass{Section: tick.In(t.Section)}, c.Duration)
		if err != nil {
			return err
		}
		timed, err := team.pass(loop.Pass{Section: tick.In(t.Section), Timed: true}, c.Duration)
		if err == nil {
			s = sampleOf(counted, &timed.waits, tick.Nanoseconds())
		}
		return err
	})
	return s, err
}

// team is the processes that contend for one lock.
type team struct {
	crew    *crew
	arena   *loop.Arena
	members []*process
}

func (t team) ask(o order) ([]reply, error) {
	for _, p := range t.members {
		p.send(o)
	}
	return t.receive()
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

func (t team) pass(pass loop.Pass, duration time.Duration) (*outcome, error) {
	t.arena.Enter(loop.WarmUp)
	if _, err := t.ask(order{Verb: runPass, Pass: pass}); err != nil {
		return nil, err
	}
	o, err := t.measure(duration)
	if err != nil {
		return nil, err
	}
	// Nobody reports until all have stopped, or that work would lengthen the last waits.
	if _, err := t.receive(); err != nil {
		return nil, err
	}
	replies, err := t.ask(order{Verb: sendTally})
	if err != nil {
		return nil, err
	}
	var all []uint64
	for _, r := range replies {
		all = slices.Concat(all, r.Tally.Passages[:])
		o.passages = append(o.passages, r.Tally.Passages[loop.Measure])
		o.waits.Add(&r.Tally.Waits)
	}
	if count := t.arena.TakeCount(); count != sum(all) {
		return nil, fmt.Errorf("%w: the counter is at %d after %d passages", errNoExclusion, count, sum(all))
	}
	return o, nil
}

// measure takes running loops through their phases.
func (t team) measure(duration time.Duration) (*outcome, error) {
	if err := t.crew.sleep(duration / 8); err != nil {
		return nil, err
	}
	before, err := cpuTime(t.members...)
	if err != nil {
		return nil, err
	}
	start := time.Now()
	t.arena.Enter(loop.Measure)
	if err := t.crew.sleep(duration); err != nil {
		return nil, err
	}
	after, err := cpuTime(t.members...)
	t.arena.Enter(loop.Stop)
	return &outcome{elapsed: time.Since(start), cpu: after - before}, err
}
