package bench

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pmlock/pmlock/cmd/pmlock/internal/bench/loop"
)

// patience is how long a measurement may overrun before it counts as hung.
const patience = time.Minute

// crew owns the processes and files of one measurement. If one of its processes
// ends unasked, all waits end with that error.
type crew struct {
	ctx     context.Context
	fail    context.CancelCauseFunc
	command []string
	dir     string
	running sync.WaitGroup
}

// withCrew calls f, which should take about as long as expected, and then kills its
// processes and removes its directory, which is under parent.
func (c Config) withCrew(ctx context.Context, parent string, expected time.Duration, f func(*crew) error) error {
	dir, err := os.MkdirTemp(parent, "pmlock-bench-")
	if err != nil {
		return err
	}
	w := &crew{command: c.Worker, dir: dir}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	limit := expected + patience
	defer time.AfterFunc(limit, func() { w.fail(fmt.Errorf("still not finished after %v: a process hangs", limit)) }).Stop()
	err = f(w)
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

// process is a running worker.
type process struct {
	crew    *crew
	pid     int
	cancel  context.CancelFunc
	orders  *gob.Encoder
	replies chan reply // closed when the process has been reaped
}

func (c *crew) start() (*process, error) {
	ctx, cancel := context.WithCancel(c.ctx)
	p := &process{crew: c, cancel: cancel, replies: make(chan reply)}
	cmd := exec.CommandContext(ctx, c.command[0], c.command[1:]...)
	// These would make an ordinary file emulated, and a peer's barrier free.
	cmd.Env = append(os.Environ(), "PMEM_IS_PMEM_FORCE=0", "PMEM_NO_FLUSH=0")
	// In a group of its own, so that Ctrl-C reaches only us. It dies with us.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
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
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p.pid, p.orders = cmd.Process.Pid, gob.NewEncoder(stdin)
	c.running.Go(func() {
		defer close(p.replies)
		p.relay(ctx, gob.NewDecoder(stdout))
		_ = cmd.Wait() // ProcessState says more
		if ctx.Err() == nil {
			c.fail(fmt.Errorf("a worker ended (%v): %q", cmd.ProcessState, strings.TrimSpace(stderr.String())))
		}
	})
	return p, nil
}

func (p *process) relay(ctx context.Context, from *gob.Decoder) {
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
	o.LockPath, o.ArenaPath = p.crew.lockPath(), p.crew.arenaPath()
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
func cpuTime(processes ...*process) (total time.Duration, err error) {
	for _, p := range processes {
		// The ID that clock_getcpuclockid(3) gives.
		used, err := readClock(int32(^p.pid<<3 | 2))
		if err != nil {
			return 0, err
		}
		total += used
	}
	return total, nil
}

func readClock(id int32) (time.Duration, error) {
	var t unix.Timespec
	err := unix.ClockGettime(id, &t)
	return time.Duration(t.Nano()), os.NewSyscallError("clock_gettime", err)
}
