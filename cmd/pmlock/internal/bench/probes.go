package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
	"github.com/pmlock/pmlock/locks"
)

// Probes are the measurements that are not trials. These are their keys in a Report.
const (
	probeAllocations  = "allocations"
	probeBlockedCPU   = "blocked_cpu_cores"
	probeDeadWaiter   = "dead_waiter_delay_ns"
	probeRecoveryPmem = "recovery_emulated_ns"
	probeRecoveryFile = "recovery_file_ns"
	probeClockGo      = "clock_go_ns"
	probeClockC       = "clock_c_ns"
)

// deathsPerRound is how often a round repeats the probes that kill a process.
const deathsPerRound = 3

// defaultEmulated is the default pool, on emulated persistent memory.
var defaultEmulated = locks.Options{EmulatePmem: true}

// probe runs each probe for one round.
func (r *run) probe(ctx context.Context, round int) error {
	inGo, inC := loop.ClockCosts()
	r.probes[probeClockGo] = append(r.probes[probeClockGo], inGo)
	r.probes[probeClockC] = append(r.probes[probeClockC], inC)

	// A sleeping waiter looks for the dead at intervals, which it lengthens for a
	// while. Unlock after that while, and anywhere in an interval.
	random := rand.New(rand.NewPCG(uint64(round), 0))
	hold := func() time.Duration {
		return 50*time.Millisecond + time.Duration(random.Int64N(int64(50*time.Millisecond)))
	}

	for _, probe := range []struct {
		name, dir string
		times     int
		measure   func(*crew) (float64, error)
	}{
		{probeAllocations, r.MemoryDir, 1, mostAllocations},
		{probeRecoveryPmem, r.MemoryDir, deathsPerRound, func(c *crew) (float64, error) { return recovery(c, defaultEmulated) }},
		{probeRecoveryFile, r.DiskDir, deathsPerRound, func(c *crew) (float64, error) { return recovery(c, locks.Options{}) }},
		{probeDeadWaiter, r.MemoryDir, deathsPerRound, func(c *crew) (float64, error) { return deadWaiterDelay(c, hold()) }},
		{probeBlockedCPU, r.MemoryDir, 1, func(c *crew) (float64, error) { return blockedCPU(c, r.BlockedFor) }},
	} {
		for i := 0; i < probe.times && !r.cutOff[probe.name]; i++ {
			err := r.withCrew(ctx, probe.dir, r.BlockedFor, func(c *crew) error {
				value, err := probe.measure(c)
				if err == nil {
					r.probes[probe.name] = append(r.probes[probe.name], value)
				}
				return err
			})
			switch {
			case errors.Is(err, errLacking):
				r.skipped[probe.name] = err.Error()
			case errors.Is(err, errCutOff):
				r.cutOff[probe.name] = true
			case err != nil:
				return fmt.Errorf("probe %s: %w", probe.name, err)
			}
		}
	}
	return nil
}

// mostAllocations returns those of an uncontended Lock and Unlock, under the
// setting that makes most.
func mostAllocations(c *crew) (most float64, err error) {
	for _, setting := range settings {
		_, r, err := c.startAndAsk(order{Verb: countAllocs, Options: emulated(setting, defaultSlots, false)})
		if err != nil {
			return 0, err
		}
		most = max(most, r.Allocs)
		if err := unix.Unlink(c.lockPath()); err != nil {
			return 0, err
		}
	}
	return most, nil
}

// recovery kills a holder, and returns how long a new process takes to re-enter.
func recovery(c *crew, options locks.Options) (float64, error) {
	if !options.EmulatePmem {
		if err := c.needDisk(); err != nil {
			return 0, err
		}
	}
	enter := order{Verb: acquire, Options: options, Name: "holder"}
	holder, _, err := c.startAndAsk(enter)
	if err != nil {
		return 0, err
	}
	holder.kill()
	_, r, err := c.startAndAsk(enter)
	if err == nil && !r.Interrupted {
		err = errors.New("a holder was killed, but its re-entry was not Interrupted")
	}
	return float64(r.Granted - r.Began), err
}

// deadWaiterDelay returns the time from an Unlock to the grant of a waiter whose
// predecessor in the queue is dead.
func deadWaiterDelay(c *crew, hold time.Duration) (float64, error) {
	return whileHolding(c, []string{"victim", "survivor"}, func(mu *locks.Mutex, waiters []*process) (float64, error) {
		waiters[0].kill()
		if err := c.sleep(hold); err != nil {
			return 0, err
		}
		unlocked, err := readClock(unix.CLOCK_MONOTONIC)
		if err := errors.Join(err, mu.Unlock()); err != nil {
			return 0, err
		}
		r, err := waiters[1].receive()
		if r.Interrupted {
			err = errors.New("only a waiter was killed, but the next grant was Interrupted")
		}
		return float64(r.Granted - unlocked), err
	})
}

// blockedCPU returns the fraction of a core that a waiter's process uses.
func blockedCPU(c *crew, blockedFor time.Duration) (float64, error) {
	return whileHolding(c, []string{"waiter"}, func(_ *locks.Mutex, waiters []*process) (float64, error) {
		return c.coresUsed([]int{waiters[0].pid}, blockedFor)
	})
}

// whileHolding takes the lock, queues a process for each name in turn, and calls f.
func whileHolding(c *crew, names []string, f func(*locks.Mutex, []*process) (float64, error)) (_ float64, err error) {
	pool, mu, err := join(c.lockPath(), defaultEmulated, "holder")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, pool.Close()) }()
	if _, err := mu.Lock(c.ctx); err != nil {
		return 0, err
	}
	var waiters []*process
	for _, name := range names {
		p, err := c.start()
		if err != nil {
			return 0, err
		}
		p.send(order{Verb: acquire, Options: defaultEmulated, Name: name})
		waiters = append(waiters, p)
		for queued := 0; queued < len(waiters); {
			status, err := pool.Status()
			if err := errors.Join(err, c.sleep(time.Millisecond)); err != nil {
				return 0, err
			}
			queued = len(status.Mutexes[0].Waiters)
		}
	}
	return f(mu, waiters)
}

func (c *crew) startAndAsk(o order) (*process, reply, error) {
	p, err := c.start()
	if err != nil {
		return nil, reply{}, err
	}
	p.send(o)
	r, err := p.receive()
	return p, r, err
}
