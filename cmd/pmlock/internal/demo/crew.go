package demo

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
)

// crew keeps the worker processes running, and counts where they die.
type crew struct {
	config Config
	board  *board
	pool   *os.File
	input  *os.File // the workers' standard input

	running   sync.WaitGroup
	processes [MaxWorkers]atomic.Pointer[os.Process]
	deaths    [inside + 1]atomic.Uint64 // by phase
}

// start runs each worker until its input ends. Ending ctx kills them all, and
// fail is told of any that cannot go on.
func (c *crew) start(ctx context.Context, fail context.CancelCauseFunc) {
	for index := range c.config.Workers {
		c.running.Go(func() {
			// Pdeathsig follows the thread that started the child.
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			seeds := rand.New(rand.NewPCG(c.config.Seed, uint64(index)+1))
			for again := true; again && ctx.Err() == nil; {
				var err error
				if again, err = c.live(ctx, index, seeds.Uint64()); err != nil {
					fail(err)
				}
			}
		})
	}
}

// live runs one life of a worker, and reports whether it was killed.
func (c *crew) live(ctx context.Context, index int, seed uint64) (killed bool, err error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, c.config.Command[0], slices.Concat(c.config.Command[1:], formatArgs(index, seed))...)
	cmd.Args[0] = os.Args[0]
	cmd.Stdin, cmd.Stderr, cmd.ExtraFiles = c.input, &stderr, []*os.File{c.pool}
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return false, fmt.Errorf("cannot start a worker: %s", err.Error())
	}
	c.processes[index].Store(cmd.Process)
	if err = cmd.Wait(); err == nil {
		return false, nil
	}
	if cmd.ProcessState != nil {
		switch cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() {
		case syscall.SIGKILL, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP: // ours, or the user's
			c.deaths[c.board.tellers[index].phase.Swap(starting)].Add(1)
			return true, nil
		default:
		}
	}
	return false, fmt.Errorf("worker %d failed (%s): %s", index+1, err.Error(), bytes.TrimSpace(stderr.Bytes()))
}

// strike kills a worker that is at work. Most of them are asleep in Lock at any
// moment, so every other strike is at the one that entered last.
func (c *crew) strike(random *rand.Rand) {
	victim := random.IntN(c.config.Workers)
	if random.IntN(2) == 0 {
		victim = int(c.board.latest.Load())
	}
	if process := c.processes[victim].Load(); process != nil && c.board.tellers[victim].phase.Load() != starting {
		_ = process.Kill() // it may be dead already; deaths are counted where they are reaped
	}
}

// count returns the figures so far.
func (c *crew) count() (r Report) {
	for phase := range c.deaths {
		r.Kills += c.deaths[phase].Load()
	}
	r.KillsInside, r.KillsInLock = c.deaths[inside].Load(), c.deaths[inLock].Load()
	for i := range c.board.tellers {
		teller := &c.board.tellers[i]
		r.Passages += teller.passages.Load()
		r.Reentries += teller.reentries.Load()
		r.Undone += teller.undone.Load()
	}
	return r
}
