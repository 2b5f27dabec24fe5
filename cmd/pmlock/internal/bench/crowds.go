package bench

import (
	"context"
	"errors"
	"log"
	"slices"
	"syscall"
	"time"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

const crowdProcesses, crowdEach, idleMutexes = 20, 50, 400

// queueUp has the first member take the lock. Each loop that starts afterwards waits,
// and ends with its first passage.
func (t team) queueUp() (holder, waiters team, err error) {
	t.arena.Enter(loop.Stop)
	holder, waiters = t.part(0, 1), t.part(1, len(t.members))
	return holder, waiters, holder.tell(order{Verb: hold})
}

// letGoFor has the holder unlock, and notes how long it takes until waiters are served.
func (t team) letGoFor(waiters team, into samples) error {
	t.members[0].send(order{Verb: letGo})
	took, err := waiters.await()
	if err == nil {
		into.note(figureServed, float64(took))
	}
	return err
}

// noteIdleCPU lets processes that have begun to wait settle, and then watches them.
func (c *crew) noteIdleCPU(pids []int, into samples) error {
	if err := c.sleep(c.config.BlockedFor / 2); err != nil {
		return err
	}
	cores, err := c.coresUsed(pids, c.config.BlockedFor)
	if err == nil {
		into.note(figureCores, cores)
	}
	return err
}

func idleCrowd(c *crew, lock string, into samples) error {
	return c.withTeam(order{Name: lock}, append([]int{1}, slices.Repeat([]int{crowdEach}, crowdProcesses)...), func(t team) error {
		holder, waiters, err := t.queueUp()
		if err != nil {
			return err
		}
		if err := waiters.tell(order{Verb: runPass}); err != nil {
			return err
		}
		if err := c.noteIdleCPU(waiters.pids(), into); err != nil {
			return err
		}
		if err := holder.letGoFor(waiters, into); err != nil {
			return err
		}
		_, err = waiters.collect()
		return err
	})
}

// idleConditions has one process wait on the conditions of many mutexes.
func idleConditions(c *crew, _ string, into samples) error {
	p, _, err := c.startAndAsk(order{Verb: awaitSignals, Options: locks.Options{EmulatePmem: true, Slots: 2, Mutexes: idleMutexes}})
	if err != nil {
		return err
	}
	return c.noteIdleCPU([]int{p.pid}, into)
}

func (w *worker) awaitSignals(o order) (err error) {
	if w.held, err = locks.Open(string(o.LockPath), o.Options); err != nil {
		return err
	}
	me, err := w.held.Attach("")
	for index := 0; index < o.Options.Mutexes && err == nil; index++ {
		mu := me.Mutex(index)
		if _, err = mu.Lock(context.Background()); err == nil {
			go func() {
				var err error
				for err == nil {
					_, err = mu.Wait(context.Background())
				}
				log.Fatal(err) // which ends the benchmark
			}()
		}
	}
	return err
}

func stoppedWaiter(c *crew, lock string, into samples) error {
	const settle = 30 * time.Millisecond
	return c.withTeam(order{Name: lock}, slices.Repeat([]int{1}, 5), func(t team) error {
		holder, waiters, err := t.queueUp()
		if err != nil {
			return err
		}
		first, others := waiters.part(0, 1), waiters.part(1, len(waiters.members))
		for _, next := range []team{first, others} {
			if err := errors.Join(next.tell(order{Verb: runPass}), c.sleep(settle)); err != nil {
				return err
			}
		}
		if err := errors.Join(syscall.Kill(first.members[0].pid, syscall.SIGSTOP), c.sleep(settle)); err != nil {
			return err
		}
		if err := holder.letGoFor(others, into); err != nil {
			return err
		}
		if err := syscall.Kill(first.members[0].pid, syscall.SIGCONT); err != nil {
			return err
		}
		took, err := first.await()
		if err != nil {
			return err
		}
		into.note(figureResumed, float64(took))
		_, err = waiters.collect()
		return err
	})
}

func shortDeadline(c *crew, lock string, into samples) error {
	const busy, deadline = 4, 3 * time.Millisecond
	tries := int(c.config.Duration / time.Millisecond)
	return c.withTeam(order{Name: lock}, slices.Repeat([]int{1}, busy+1), func(t team) error {
		pass := loop.Pass{Section: loop.PeriodOf(300*µs, false), Pause: loop.PeriodOf(3*µs, false)}
		if err := t.part(0, busy).tell(order{Verb: runPass, Pass: pass}); err != nil {
			return err
		}
		replies, err := t.part(busy, busy+1).ask(order{Verb: tryFor, Count: tries, Timeout: deadline})
		if err == nil {
			into.note(figureGranted, float64(replies[0].Grants)/float64(tries))
		}
		return err
	})
}
