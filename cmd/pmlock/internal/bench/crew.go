package bench

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// errCutOff ends a measurement that has overrun by Config.Limit. The run goes on.
var errCutOff = errors.New("cut off at the time limit")

// crew owns the processes and files of one measurement. If one of its processes
// ends unasked, all waits end with that error.
type crew struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	config  Config
	dir     string
	started int // processes
	running sync.WaitGroup
}

// withCrew calls f, which should take about as long as expected, and then kills its
// processes and removes its directory, which is under parent.
func (c Config) withCrew(ctx context.Context, parent string, expected time.Duration, f func(*crew) error) error {
	dir, err := os.MkdirTemp(parent, "pmlock-bench-")
	if err != nil {
		return err
	}
	w := &crew{config: c, dir: dir}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	defer time.AfterFunc(expected+c.Limit, func() { w.fail(errCutOff) }).Stop()
	if err = f(w); err != nil && w.ctx.Err() != nil {
		err = context.Cause(w.ctx) // whatever else failed, failed for that reason
	}
	w.fail(nil)
	w.running.Wait()
	return errors.Join(err, os.RemoveAll(dir))
}

func (c *crew) lockPath() string  { return filepath.Join(c.dir, "lock") }
func (c *crew) arenaPath() string { return filepath.Join(c.dir, "arena") }

func (c *crew) sleep(d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-c.ctx.Done():
		return context.Cause(c.ctx)
	}
}

func command(ctx context.Context, line ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, line[0], line[1:]...)
	// These would make an ordinary file emulated, and a peer's barrier free.
	cmd.Env = append(os.Environ(), "PMEM_IS_PMEM_FORCE=0", "PMEM_NO_FLUSH=0")
	// In a group of its own, so that Ctrl-C reaches only us. It dies with us.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	return cmd
}

// launch starts cmd. With Config.Pin it inherits one CPU from this thread, the next
// in turn, so that its runtime sees only that one from the start.
func (c *crew) launch(cmd *exec.Cmd) error {
	if !c.config.Pin {
		return cmd.Start()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all, one unix.CPUSet
	if err := unix.SchedGetaffinity(0, &all); err != nil {
		return os.NewSyscallError("sched_getaffinity", err)
	}
	var cpus []int
	for cpu := 0; len(cpus) < all.Count(); cpu++ {
		if all.IsSet(cpu) {
			cpus = append(cpus, cpu)
		}
	}
	one.Set(cpus[c.started%len(cpus)])
	c.started++
	if err := unix.SchedSetaffinity(0, &one); err != nil {
		return os.NewSyscallError("sched_setaffinity", err)
	}
	defer func() { _ = unix.SchedSetaffinity(0, &all) }() // we had these a moment ago
	return cmd.Start()
}

// process is a running worker.
type process struct {
	crew    *crew
	pid     int
	cancel  context.CancelFunc
	orders  *json.Encoder
	replies chan reply // closed when the process has been reaped
}

func (c *crew) start() (*process, error) {
	ctx, cancel := context.WithCancel(c.ctx)
	p := &process{crew: c, cancel: cancel, replies: make(chan reply)}
	cmd := command(ctx, c.config.Worker...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	stdin, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	stdout, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := c.launch(cmd); err != nil {
		return nil, err
	}
	p.pid, p.orders = cmd.Process.Pid, json.NewEncoder(stdin)
	c.running.Go(func() {
		defer close(p.replies)
		p.relay(ctx, json.NewDecoder(stdout))
		_ = cmd.Wait() // ProcessState says more
		if ctx.Err() == nil {
			c.fail(fmt.Errorf("a worker ended (%v): %q", cmd.ProcessState, strings.TrimSpace(stderr.String())))
		}
	})
	return p, nil
}

func (p *process) relay(ctx context.Context, from *json.Decoder) {
	for {
		var r reply
		if from.Decode(&r) != nil {
			return
		}
		select {
		case p.replies <- r:
		case <-ctx.Done():
		}
	}
}

// send gives an order. If the process has ended, receive says why.
func (p *process) send(o order) {
	o.LockPath, o.ArenaPath = []byte(p.crew.lockPath()), []byte(p.crew.arenaPath())
	_ = p.orders.Encode(o)
}

func (p *process) receive() (reply, error) {
	r, ok := <-p.replies
	switch {
	case !ok:
		return r, context.Cause(p.crew.ctx)
	case r.Missing != "":
		return r, fmt.Errorf("%w%s", loop.ErrMissing, r.Missing)
	}
	return r, nil
}

// kill returns when the process is gone.
func (p *process) kill() {
	p.cancel()
	for range p.replies {
		continue
	}
}

// cpuTime returns what the processes have used so far, in all their threads.
func cpuTime(pids []int) (total time.Duration, err error) {
	for _, pid := range pids {
		// The ID that clock_getcpuclockid(3) gives.
		used, err := readClock(int32(^pid<<3 | 2))
		if err != nil {
			return 0, err
		}
		total += used
	}
	return total, nil
}

// coresUsed watches processes for a while, and returns how many cores they kept busy.
func (c *crew) coresUsed(pids []int, while time.Duration) (float64, error) {
	start := time.Now()
	before, err := cpuTime(pids)
	if err := errors.Join(err, c.sleep(while)); err != nil {
		return 0, err
	}
	after, err := cpuTime(pids)
	return (after - before).Seconds() / time.Since(start).Seconds(), err
}

func readClock(id int32) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(id, &t)
	return time.Duration(t.Nano()), os.NewSyscallError("clock_gettime", err)
}
